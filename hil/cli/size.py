"""`size`."""

import typer

app = typer.Typer()
