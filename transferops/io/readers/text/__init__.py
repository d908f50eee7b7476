"""From lines of text to the table of a signal."""
