"""Command-line options that several of the test bench's commands share."""
