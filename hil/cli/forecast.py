"""`forecast pv` and `forecast prices`."""

import typer

app = typer.Typer()
