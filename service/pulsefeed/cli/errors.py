"""How a command stops on input that it cannot use."""

from typing import NoReturn

import typer


def fail(message: object) -> NoReturn:
    """Print the message as plain text on standard error, and exit with status 1."""
    typer.echo(f"error: {message}", err=True)
    raise typer.Exit(1)
