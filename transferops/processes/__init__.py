"""The one interface through which operators use a kernel or data."""
