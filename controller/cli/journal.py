"""`export`, `explain` and `backup`."""

import typer

app = typer.Typer()
