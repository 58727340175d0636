"""Turning delimited text, workbooks and JSON into rows of cells under a header."""
