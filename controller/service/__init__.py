"""The daemon: its control loop, and the parts that trade, meter and raise alarms."""
