"""The stages of `analyze_graph`: the parts of a graph, their spectra, and their communities."""
