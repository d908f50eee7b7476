"""From workbooks, files of arrays and JSON to a table."""
