"""From what the plant knows to a plan, to bids, and to what it is committed to."""
