"""`pulsefeed report`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from pulsefeed.cli.client import DEFAULT_DATA_DIR, DataDir, Token, Url, connect, experiment_path
from pulsefeed.cli.errors import fail


def report(
    name: Annotated[str, typer.Argument(help="The experiment.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", dir_okay=False, help="The file.", show_default="NAME.html"),
    ] = None,
    url: Url = None,
    token: Token = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
) -> None:
    """Write a run's report as one self-contained HTML file."""
    file = output or Path(re.sub(r'[\\/:*?"<>|]', "_", name) + ".html")
    with connect(url, token, data_dir) as service:
        html = service.text(f"{experiment_path(name)}/report")
    try:
        file.write_text(html, encoding="utf-8")
    except OSError as error:
        fail(f"cannot write {file}: {error.strerror}")
    typer.echo(f"The report is in {file}")
