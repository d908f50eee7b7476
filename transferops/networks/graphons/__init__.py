"""The graphon from one graph, whose nodes have unknown positions. Start at `estimation`."""
