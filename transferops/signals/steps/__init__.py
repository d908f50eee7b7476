"""The operator of single steps: its dictionary, spectrum, kernel and error bars."""
