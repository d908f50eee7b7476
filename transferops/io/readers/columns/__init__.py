"""A table of unconverted cells, and the conversion of a column to numbers or dates."""
