"""Runs a `pulsefeed` command in this process."""

from typer.testing import CliRunner

from pulsefeed.cli.app import app


def pulsefeed(*arguments, **variables):
    return CliRunner().invoke(app, list(map(str, arguments)), env=variables, catch_exceptions=False)
