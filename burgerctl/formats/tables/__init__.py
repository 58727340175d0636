"""Reading people's tables: from delimited text or a workbook, through cells and columns, to recipes."""
