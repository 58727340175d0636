"""The laws that a table's recipes obey: how each is found, tested and imposed."""
