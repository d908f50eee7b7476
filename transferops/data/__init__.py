"""Observed samples: their pairs, and the sums over them."""
