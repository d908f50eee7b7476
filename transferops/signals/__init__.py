"""The analysis of a signal, with every choice made from the data. Start at `pipeline`."""
