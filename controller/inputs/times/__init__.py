"""From a table's timestamps to an interval in UTC for each row."""
