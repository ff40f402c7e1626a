"""Our own strategy for income: its prices, its plan, and how that becomes positions and bid curves."""
