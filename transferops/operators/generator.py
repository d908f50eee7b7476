"""The generator of a diffusion."""


class KoopmanGenerator:
    """The generator."""
