"""The five papers' strategies, and what only they use."""
