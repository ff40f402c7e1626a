"""From each cycle's readings to steps, and to each period's energy."""
