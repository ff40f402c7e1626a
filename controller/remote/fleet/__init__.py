"""Many sites on one broker, for `firmsun fleet`."""
