"""All the readings of one table in a file. A row that might hold data is never skipped."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

from pulsefeed.experiment.settings import Experiment
from pulsefeed.files.data_map import DataMap
from pulsefeed.files.errors import Remarks, Unreadable, quoted
from pulsefeed.files.layout import Layout
from pulsefeed.files.numbers import Numbers
from pulsefeed.files.quantities import name_key
from pulsefeed.files.reactor_names import ReactorNames
from pulsefeed.files.rows import Reading, RowReader
from pulsefeed.files.tables import Cells, Table
from pulsefeed.files.times import Times

Progress = Callable[[str, float], None]
"""Called now and then with a table's name and the share of it that has been read."""

_PROGRESS_EVERY_LINES = 20_000
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|mittelwert):?")


def only_reactor(table: Table, path: Path, data_map: DataMap) -> str:
    """The name for a table that gives none: the file's, unless the map says otherwise."""
    name = data_map.reactor or "{file}"
    return name.replace("{sheet}", table.sheet or "{file}").replace("{file}", path.stem)


def row_reader(
    table: Table,
    layout: Layout,
    data_map: DataMap,
    experiment: Experiment | None,
    names: ReactorNames,
    remarks: Remarks,
) -> RowReader:
    def time_column() -> Iterator[object]:
        last = max(layout.time, layout.date or 0)
        return (layout.time_cell(cells) for _, cells in table.rows() if len(cells) > last)

    numbers = Numbers(data_map, remarks, table.delimiter)
    times = Times(data_map, experiment, numbers, remarks, time_column)
    return RowReader(data_map, layout, numbers, times, names, remarks, None, table.encoding_guessed)


def readings_in(
    table: Table, reader: RowReader, progress: Progress | None
) -> Iterator[tuple[int, list[Reading]]]:
    width = len(table.header)
    while width > 1 and not name_key(table.header[width - 1]) and table.delimiter == ",":
        width -= 1  # or a decimal comma could hide in the room that a trailing comma leaves
    in_data = False
    for line, cells in table.rows():
        if progress and line % _PROGRESS_EVERY_LINES == 0:
            progress(table.source, line / table.last_line)
        try:
            if len(cells) != width:
                cells = _fitted(cells, width, line, reader.remarks)
            if not in_data and _is_row_of_units(cells, reader.layout):
                reader.remarks.add("a row without numbers: left out", line)
                continue
            if readings := reader.read(cells, line):
                in_data = True
                yield line, readings
        except Unreadable as error:
            if not _holds_no_data(cells, table, reader.layout):
                raise table.error(line, error) from None
            reader.remarks.add(f"{quoted(_first_text(cells))} is not a row of data: left out", line)
    if doubt := reader.numbers.doubt():
        raise table.error(*doubt)


def _fitted(cells: Cells, width: int, line: int, remarks: Remarks) -> Cells:
    if _first_text(cells[width:]):
        raise Unreadable(
            f"the row has {len(cells)} cells and the header {width}. If its numbers have decimal "
            "commas, save the table with semicolons between the cells."
        )
    if len(cells) < width and _first_text(cells):
        remarks.add("fewer cells than the header has: the rest are taken as empty", line)
    return [*cells[:width], *[""] * (width - len(cells))]


def _is_row_of_units(cells: Cells, layout: Layout) -> bool:
    if not _first_text(cells) or any(re.search(r"\d", str(cells[c])) for c in layout.used):
        return False
    for column, quantity, _ in layout.wide:
        quantity.check_unit(cells[column])
    return True


def _holds_no_data(cells: Cells, table: Table, layout: Layout) -> bool:
    """A comment, a row of totals, or the header once more."""
    first = _first_text(cells)
    if re.match(r"#\s|#[^\W\d_]+\s", first) or first == _first_text(table.header):
        return True
    has_time = len(cells) > layout.time and re.search(r"\d", str(cells[layout.time]))
    return not has_time and any(_SUMMARY.fullmatch(name_key(cell)) for cell in cells)


def _first_text(cells: Cells) -> str:
    return next(filter(None, (str(cell).strip() for cell in cells)), "")
