"""Finite graphs: their walk, their communities and their graphon."""
