"""Signals with memory: their slow processes, their hidden states, and forecasts from the past."""
