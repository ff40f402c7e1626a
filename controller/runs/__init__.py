"""Run folders: steps, bids, figures and the report."""
