"""From a path to text: compression, archives and encodings."""
