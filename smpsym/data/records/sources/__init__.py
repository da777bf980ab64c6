"""Where a table comes from: delimited text, a workbook or a data frame."""
