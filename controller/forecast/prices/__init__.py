"""Price forecasters: a file for each method."""
