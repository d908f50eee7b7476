"""Processes: known graphons and kernels, and observed trajectories."""
