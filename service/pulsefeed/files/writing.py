"""Tidy tables as CSV and xlsx, in which users' text stays text."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, TextIO

from pulsefeed.files.records import MeasurementRow
from pulsefeed.files.spreadsheet_text import guarded

Row = Sequence[object]

SHEET_ROWS = 1_048_576  # the most that a worksheet holds


def time_text(time: datetime) -> str:
    return time.astimezone(UTC).isoformat().replace("+00:00", "Z")


def write_csv(header: Row, rows: Iterable[Row], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([cell if type(cell) is float else _text(cell) for cell in row] for row in rows)


def measurement_lines(rows: Iterable[MeasurementRow]) -> str:
    """What `write_csv` would write for these rows, only faster."""
    cell = cache(_csv_cell)
    return "".join([f"{cell(r)},{cell(c)},{cell(time)},{value!r}\n" for r, c, time, value in rows])


def _csv_cell(cell: str | datetime) -> str:
    if isinstance(cell, datetime):
        return time_text(cell)
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow([_text(cell)])
    return line.getvalue()


@lru_cache(maxsize=4096, typed=True)
def _text(cell: object) -> object:
    if isinstance(cell, str):
        return guarded(cell.replace("\r\n", "\n").replace("\r", "\n"))  # csv leaves a CR unquoted
    if isinstance(cell, bool):
        return "true" if cell else "false"
    return time_text(cell) if isinstance(cell, datetime) else cell


def write_workbook(tables: Mapping[str, tuple[Row, Sequence[Row]]], path: Path) -> None:
    """A sheet for each table, and further ones for a table that outgrows it.

    Times are RFC 3339 text, because a spreadsheet's dates have no zone.
    """
    from xlsxwriter import Workbook

    with path.open("wb") as file, Workbook(file, {"constant_memory": True}) as book:
        bold = book.add_format({"bold": True})
        for name, (header, rows) in tables.items():
            for part, first in enumerate(range(0, len(rows) or 1, SHEET_ROWS - 1), 1):
                sheet = book.add_worksheet(name if part == 1 else f"{name} {part}")
                sheet.set_column(0, len(header) - 1, 22)
                sheet.freeze_panes(1, 0)
                sheet.write_row(0, 0, header, bold)
                for line, row in enumerate(rows[first : first + SHEET_ROWS - 1], 1):
                    for column, cell in enumerate(row):
                        _write_cell(sheet, line, column, cell)


def _write_cell(sheet: Any, line: int, column: int, cell: object) -> None:
    if isinstance(cell, bool):
        sheet.write_boolean(line, column, cell)
    elif isinstance(cell, int | float):
        sheet.write_number(line, column, cell)
    elif isinstance(cell, datetime):
        sheet.write_string(line, column, time_text(cell))
    elif isinstance(cell, str) and cell.startswith("<r>") and cell.endswith("</r>"):
        sheet.write_rich_string(line, column, "<", "r", cell[2:])  # or it is taken for raw XML
    elif cell is not None:
        sheet.write_string(line, column, str(cell))
