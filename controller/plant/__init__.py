"""The plant's physics, as small pure functions."""
