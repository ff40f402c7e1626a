"""`run` and `status`."""

import typer

app = typer.Typer()
