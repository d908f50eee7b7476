"""Reading signals, and saving results."""
