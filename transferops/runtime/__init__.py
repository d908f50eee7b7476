"""Compiled inner loops, and their scheduling on threads."""
