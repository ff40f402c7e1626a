"""What the daemon says of itself: one model, shown as text, as a page and as metrics."""
