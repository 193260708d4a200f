"""`pulsefeed import`: a lab's files, stored in a running service."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pulsefeed.cli import client
from pulsefeed.cli.data_files import DataFiles, MapOption, note, read_files
from pulsefeed.cli.errors import fail
from pulsefeed.cli.progress import share_progress

if TYPE_CHECKING:
    from pulsefeed.files.records import EventRow, MeasurementRow

_ROWS_A_REQUEST = 20_000
_CLOCKS_DIFFER_BY = timedelta(minutes=1)


def import_(
    name: Annotated[str, typer.Argument(help="An experiment of the service.")],
    files: DataFiles,
    map_file: MapOption = None,
    url: client.Url = None,
    token: client.Token = None,
    data_dir: client.DataDir = client.DEFAULT_DATA_DIR,
) -> None:
    """Store a lab's measurements and events in an experiment. It is safe to repeat."""
    from pulsefeed.files.errors import FileError
    from pulsefeed.files.histories import part_for
    from pulsefeed.models import InvalidExperiment, parse_experiment

    path = client.experiment_path(name)
    with client.connect(url, token, data_dir, "robot") as service:
        try:
            experiment = parse_experiment(service.get(f"{path}/settings")["experiment"])
            data = part_for(read_files(files, map_file, experiment), experiment)
        except (FileError, InvalidExperiment) as error:
            fail(error)
        for remark in data.remarks:
            note(remark)
        events = _without_own_pulses(data.events, service.get(f"{path}/pulses")["pulses"])
        if twice := len(data.events) - len(events):
            note(f"{twice:,} glucose events are pulses of {name} itself, and are not stored again")
        # Events first: a cycle that falls between the two must not see DOT without its feed.
        for table, rows in (("events", events), ("measurements", data.measurements)):
            stored = _store(service, f"{path}/{table}", table, rows)
            typer.echo(f"{table}: {stored:,} stored, {len(rows) - stored:,} already there")


def _store(
    service: client.Service, path: str, table: str, rows: Sequence["EventRow | MeasurementRow"]
) -> int:
    stored = 0
    with share_progress() as progress:
        for first in range(0, len(rows), _ROWS_A_REQUEST):
            progress(f"storing {table}", first / len(rows))
            part = rows[first : first + _ROWS_A_REQUEST]
            body = [row._asdict() | {"time": row.time.isoformat()} for row in part]
            stored += service.post(path, body)["stored"]
    return stored


def _without_own_pulses(events: list["EventRow"], pulses: list[Any]) -> list["EventRow"]:
    """A robot's log also holds the pulses that the service gave it. They must not count twice."""
    given = defaultdict(list)
    for pulse in pulses:
        if pulse["state"] in ("claimed", "delivered"):
            first = datetime.fromisoformat(pulse["acknowledged_time"] or pulse["due"])
            last = datetime.fromisoformat(pulse["acknowledged_time"] or pulse["expires"])
            volume_ul = pulse["acknowledged_ul"] or pulse["volume_ul"]
            window = first - _CLOCKS_DIFFER_BY, last + _CLOCKS_DIFFER_BY
            given[pulse["reactor"]].append((*window, volume_ul))

    def is_own(event: "EventRow") -> bool:
        return event.kind == "glucose" and any(
            first <= event.time <= last and abs((event.volume_ul or 0) - ul) <= max(0.5, ul / 10)
            for first, last, ul in given[event.reactor]
        )

    return [event for event in events if not is_own(event)]
