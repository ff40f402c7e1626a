"""`probe` and `commission`."""

import typer

app = typer.Typer()
