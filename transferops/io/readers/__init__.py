"""Reading signals from text tables, workbooks and binary files."""
