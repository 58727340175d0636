"""The store of records, and what a record says of its results."""
