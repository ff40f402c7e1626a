"""PV forecasters: a file or a folder for each method."""
