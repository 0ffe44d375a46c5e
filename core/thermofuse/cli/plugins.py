"""`plugins list`, `plugins show` and `plugins new`."""

import typer

app = typer.Typer(name="plugins", help="List, explain and create plugins.", no_args_is_help=True)
