"""The hot loops and their scheduling. There is no mathematics of operators here."""
