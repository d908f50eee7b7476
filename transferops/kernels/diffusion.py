"""Diffusions."""


class Diffusion:
    """A diffusion."""
