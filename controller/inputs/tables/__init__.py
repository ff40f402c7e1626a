"""From a file's bytes to a table of text cells, and the numbers and timestamps in them."""
