"""When to plan and what to hand over. Like control, it does no I/O and reads no clock."""
