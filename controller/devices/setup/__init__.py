"""What an installer runs before the daemon: read-only surveys, and the test of each sign."""
