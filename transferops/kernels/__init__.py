"""Known and learned laws of a random walk: graphons and transition kernels."""
