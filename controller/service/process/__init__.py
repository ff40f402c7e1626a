"""What the daemon needs of the operating system: its state folder, systemd and the allocator."""
