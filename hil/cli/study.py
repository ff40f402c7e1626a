"""`study`."""

import typer

from hil.studies import cardo_miota, carriere_2018, carriere_2019, martinez_rico, nunez_reyes

app = typer.Typer()
studies = typer.Typer(help="Reproduce one paper's experiment on your data.", no_args_is_help=True)
app.add_typer(studies, name="study")

for module in (cardo_miota, nunez_reyes, carriere_2018, carriere_2019, martinez_rico):
    studies.command(module.__name__.rpartition(".")[2].replace("_", "-"))(module.command)
