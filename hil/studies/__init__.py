"""The papers' experiments. Their commands are in `hil/cli/study.py`."""
