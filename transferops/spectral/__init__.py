"""Decompositions, and the clusters and kernels that follow from them."""
