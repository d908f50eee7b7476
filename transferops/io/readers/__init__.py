"""Reading signals and graphs from files.

`reading.py` has `read_signal`, and `graphs.py` has `read_graph`. A file passes through these steps:

1. `files` unpacks and decodes it, and `formats.py` recognises its format.
2. `text` or `binary` finds its `Table`, whose cells `columns` converts when they are needed.
3. `series` makes a signal of the table. For a graph, `edges` finds both the table and its links.

A module whose name begins with ``arrow`` does for a large file what its plain partner does for a
small one, with the same result. It is imported only then.
"""
