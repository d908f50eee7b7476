"""Processes that change in time: their operator, its spectrum, and clusters that are tracked."""
