"""Forwards to `communities`."""

from .communities import ConnectedComponent as Component
from .communities import SpectralPartition as Division
from .spectrum import REGULARIZATION

__all__ = ["REGULARIZATION", "Component", "Division"]
