"""A lab's files, read with a map into measurements and events."""

import gc
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from pulsefeed.experiment.settings import Experiment
from pulsefeed.files.data_map import DataMap, load_map
from pulsefeed.files.errors import FileError, Remarks, Unreadable, listed, place, quoted
from pulsefeed.files.layout import Layout, NotOurTable, header_score, layout_of, remark_on
from pulsefeed.files.liquids import Logged, events_from
from pulsefeed.files.own_format import HEADERS, own_map_for, own_maps
from pulsefeed.files.reactor_names import ReactorNames
from pulsefeed.files.records import LabData, MeasurementRow
from pulsefeed.files.table_reader import Progress, only_reactor, readings_in, row_reader
from pulsefeed.files.tables import Table, tables_in

_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")


def read_data(
    paths: Iterable[Path | str] | Path | str,
    data_map: DataMap | Path | str | None = None,
    experiment: Experiment | None = None,
    progress: Progress | None = None,
) -> LabData:
    """Read CSV, TSV and xlsx files, or folders of them. Without a map, they are in our format.

    The experiment supplies the start, the time zone and the evaporation where the map does not.
    Raises `FileError`.
    """
    if isinstance(data_map, Path | str):
        data_map = load_map(data_map)
    files = _files([paths] if isinstance(paths, Path | str) else paths)
    gathering = _Gathering(data_map, experiment, progress)
    with _collector_paused():
        for path in files:
            gathering.add_file(path)
    data = gathering.data
    data.events, refused = events_from(gathering.logged, data_map or own_maps()[1], experiment)
    for entry, cause in refused:
        raise FileError(f"{entry.place}: {cause}")
    data.first_logged = min((entry.time for entry in gathering.logged), default=None)
    data.remarks += _doubts(data_map or DataMap(), data.measurements, gathering.logged)
    if not (data.measurements or data.events):
        nothing = f"{', '.join(map(str, files))}: no measurement or event was found"
        raise FileError("\n".join([nothing, *data.remarks]))
    return data


def _doubts(
    data_map: DataMap, measurements: list[MeasurementRow], logged: list[Logged]
) -> Iterator[str]:
    """What shows only once every file is read."""
    channels = {row.channel for row in measurements}
    targets = {entry.quantity.target for entry in logged}
    logs = {**data_map.events, "volume": data_map.volume}
    absent = [source.name[0] for name, source in data_map.channels.items() if name not in channels]
    absent += [source.name[0] for name, source in logs.items() if source and name not in targets]
    if absent:
        yield f"the map names {listed(absent)}, but the data have no such values"
    highest_dot = max((row.value for row in measurements if row.channel == "dot"), default=0)
    if 0.2 < highest_dot < 1.2:  # as in cells that a spreadsheet shows as percentages
        yield f'no DOT is above {highest_dot:g}%. If 1 means 100%, give it `unit = "fraction"`'


class _Gathering:
    """The tables read so far. Counters and levels become events only once all are in."""

    def __init__(
        self, data_map: DataMap | None, experiment: Experiment | None, progress: Progress | None
    ) -> None:
        self.data = LabData()
        self.logged: list[Logged] = []
        self._map, self._experiment, self._progress = data_map, experiment, progress
        self._names = ReactorNames(data_map, experiment.reactors if experiment else ())

    def add_file(self, path: Path) -> None:
        maps = [self._map] if self._map else own_maps()
        misfits, read, unnamed = [], 0, 0
        for table in tables_in(path, maps[0], header_score(maps)):
            if (data_map := self._map or own_map_for(table.header)) is None:
                continue
            try:
                layout = layout_of(table.header, data_map)
            except NotOurTable as error:
                misfits.append(table.error(table.header_line, error))
                continue
            except Unreadable as error:
                raise table.error(table.header_line, error) from None
            read += 1
            unnamed += not layout.names_reactors
            if unnamed > 1 and data_map.reactor is None:
                raise FileError(
                    f"{path}: several sheets hold data and name no reactor. In the map, choose one "
                    '`sheet`, or set `reactor` to "{sheet}" (one each) or "{file}" (one for all).'
                )
            self._add_table(table, layout, data_map, only_reactor(table, path, data_map))
        if misfits and not read:
            raise FileError("\n".join(map(str, misfits)))
        self.data.remarks += [f"{misfit} The sheet is left out." for misfit in misfits]

    def _add_table(self, table: Table, layout: Layout, data_map: DataMap, reactor: str) -> None:
        remarks = Remarks(table.source, table.unit)
        if table.header_line > 1:
            remarks.add("this is the header: what stands above it is left out", table.header_line)
        if tuple(table.header) not in HEADERS.values():  # ours have columns for people too
            remark_on(layout, data_map, remarks)
        reader = row_reader(table, layout, data_map, self._experiment, self._names, remarks)
        if not layout.names_reactors:
            reader.only_reactor = reactor
            if data_map.reactor is None:
                remarks.add(f"no column names the reactor, so it is called {quoted(reactor)}")
        keep, new = self.data.measurements.append, tuple.__new__  # quicker than the class
        for line, readings in readings_in(table, reader, self._progress):
            for quantity, name, time, value in readings:
                if quantity.role == "channel":
                    keep(new(MeasurementRow, (name, quantity.target, time, value)))
                elif value or quantity.zero_counts:
                    where = place(table.source, line, table.unit)
                    self.logged.append(Logged(quantity, name, time, value, where))
        self.data.remarks += remarks.told()


def _files(paths: Iterable[Path | str]) -> list[Path]:
    files = []
    for path in map(Path, paths):
        if not path.is_dir():
            files.append(path)
            continue
        inside = [p for p in sorted(path.iterdir()) if p.suffix.lower() in _TABLE_SUFFIXES]
        if not inside:
            raise FileError(f"{path}: the folder has no CSV, TSV or xlsx file")
        files += [p for p in inside if not p.name.startswith(("~$", "."))]  # lock files
    return list(dict.fromkeys(files))


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Millions of new rows would have the collector look through them all, again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
