"""File readers and download feeds."""
