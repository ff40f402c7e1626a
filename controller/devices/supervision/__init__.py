"""Whether each device answers, can be believed, and follows its setpoints."""
