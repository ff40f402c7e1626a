"""What runs at the plant. Times are UTC epoch seconds; discharging and exporting are positive."""
