"""Domains, functions, weighted L2 spaces and quadrature."""
