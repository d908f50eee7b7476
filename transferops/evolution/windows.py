"""Forwards to `recordings.time`."""

from ..recordings.time.axis import local_times

__all__ = ["local_times"]
