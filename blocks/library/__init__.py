"""General-purpose blocks, one family to a file."""
