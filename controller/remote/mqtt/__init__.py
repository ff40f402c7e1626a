"""The connection to the broker, and the plant's session on it."""
