"""From a file to rows of cells under a header: delimited text, workbooks and JSON."""
