"""`plant`."""

import typer

app = typer.Typer()
