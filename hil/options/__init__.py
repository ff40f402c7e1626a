"""Command-line options that the commands and the studies share."""
