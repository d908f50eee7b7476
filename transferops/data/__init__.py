"""The process of observed trajectories, whose integrals are means over the samples."""
