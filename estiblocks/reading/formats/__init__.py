"""From a file's bytes to a Table, in each format."""
