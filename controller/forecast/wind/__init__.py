"""Wind forecasters, for a hybrid plant."""
