"""The papers' experiments: a file for each."""
