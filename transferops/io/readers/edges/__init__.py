"""From an edge list, a matrix or a file of a graph to its links."""
