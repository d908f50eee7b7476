"""Samples in the order of time: their forms, their time axis, their pairs, and sums over these."""
