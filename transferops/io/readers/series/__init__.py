"""From a table to a signal: its time, its groups, its codes and its sentinels."""
