"""`pulsefeed convert`: a lab's export as our tidy CSV."""

import io
import sys
from pathlib import Path
from typing import Annotated

import typer

from pulsefeed.cli.data_files import DataFiles, MapOption, note, read_files
from pulsefeed.cli.errors import fail
from pulsefeed.cli.progress import share_progress

_ROWS_AT_A_TIME = 50_000


def convert(
    files: DataFiles,
    map_file: MapOption = None,
    events: Annotated[
        Path | None,
        typer.Option(help="Also write the pulses, samples and additions to this CSV file."),
    ] = None,
) -> None:
    """Print a lab's export as CSV with the header reactor,channel,time,value."""
    from pulsefeed.files.records import EventRow, MeasurementRow
    from pulsefeed.files.writing import measurement_lines, write_csv

    if events and any(events.resolve() == file.resolve() for file in files):
        fail(f"{events}: --events would overwrite a file that is being converted")
    data = read_files(files, map_file)
    if events:
        try:
            with events.open("w", encoding="utf-8", newline="") as file:
                write_csv(EventRow._fields, data.events, file)
        except OSError as error:
            fail(f"{events}: cannot be written: {error.strerror}")
    elif data.events:
        note(f"{len(data.events):,} events are not in this table: --events FILE writes them")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    rows = data.measurements
    write_csv(MeasurementRow._fields, (), sys.stdout)
    with share_progress(quiet=sys.stdout.isatty()) as progress:
        for first in range(0, len(rows), _ROWS_AT_A_TIME):
            progress("writing", first / len(rows))
            sys.stdout.write(measurement_lines(rows[first : first + _ROWS_AT_A_TIME]))
