"""Forwards to `clustering`."""

from .clustering import NodeClustering

__all__ = ["NodeClustering"]
