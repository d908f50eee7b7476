"""A user's function of two points, and its quadrature along jumps, kinks, ridges and poles."""
