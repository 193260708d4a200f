"""The list of commands. Each imports its heavy parts when it runs, so that all start quickly."""

from importlib import import_module

import typer

# A command is the function of that name in the module of that name.
COMMANDS = (
    "demo",
    "init",
    "check",
    "simulate",
    "serve",
    "start",
    "robot",
    "status",
    "convert",
    "import_",
    "replay",
    "export",
    "report",
    "study",
    "rerun",
    "database_role",
    "backup",
    "restore",
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback()
def _pulsefeed() -> None:
    """Model-based glucose feeding for parallel mini-bioreactors."""


for _module in COMMANDS:
    app.command(_module.rstrip("_").replace("_", "-"))(
        getattr(import_module(f"pulsefeed.cli.{_module}"), _module)
    )
