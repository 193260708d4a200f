"""One row of a lab's table, from a file or a database, as readings in our units."""

import math
import re
from dataclasses import dataclass, field
from datetime import datetime

from pulsefeed.files.data_map import DataMap
from pulsefeed.files.errors import Remarks, Unreadable, quoted
from pulsefeed.files.layout import Layout, WideColumn
from pulsefeed.files.numbers import Numbers
from pulsefeed.files.quantities import Quantity, name_key
from pulsefeed.files.reactor_names import ReactorNames
from pulsefeed.files.tables import Cells
from pulsefeed.files.times import Times

Reading = tuple[Quantity, str, datetime, float]

_VALID = {"", "none", "1", "1.0", "true", "t", "yes", "y", "wahr", "ja"}
_INVALID = {"0", "0.0", "false", "f", "no", "n", "falsch", "nein"}
_DILUTION = re.compile(r"(?:1 ?: ?)?(.*?)[x×]?")  # 20, 1:20 or 20x


@dataclass
class RowReader:
    data_map: DataMap
    layout: Layout
    numbers: Numbers
    times: Times
    names: ReactorNames
    remarks: Remarks
    only_reactor: str | None = None
    """For a table that names none."""
    encoding_guessed: bool = False
    _labels: dict[object, list[WideColumn] | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._diluted = bool(self.data_map.columns.dilution)

    def read(self, cells: Cells, line: int) -> list[Reading]:
        """Raises `Unreadable`."""
        layout = self.layout
        readings, time, blank = [], None, layout.channel is not None or len(layout.wide) == 1
        for column, quantity, reactor in self._value_columns(cells, line):
            if (cell := cells[column]) == "":
                continue
            blank = False
            if (number := self.numbers.read(cell, line, quantity.unit)) is None:
                continue
            if time is None:
                if layout.valid is not None and not self._counts(cells, line):
                    return []
                time = self.times.read(layout.time_cell(cells), line)
            if reactor is None and layout.reactor is not None:
                name = self.names.read(cells[layout.reactor], self.encoding_guessed)
            else:
                name = self.names.read(reactor or self.only_reactor, self.encoding_guessed)
            if quantity.scale != 1 or quantity.blank or self._diluted:
                number = self._in_our_unit(quantity, number, cells, line)
            readings.append((quantity, name, time, number))
        if (
            blank
            and cells[layout.time] != ""
            and (layout.value is None or cells[layout.value] == "")
        ):
            self.remarks.add("no value: left out", line)
        return readings

    def _value_columns(self, cells: Cells, line: int) -> list[WideColumn]:
        """In a long table, the row's own label says what its value is."""
        layout = self.layout
        if layout.channel is None or layout.value is None:
            return layout.wide
        label = cells[layout.channel]
        if label not in self._labels:
            quantity = next((q for q in layout.quantities if q.is_called(label)), None)
            self._labels[label] = (
                [*layout.wide, WideColumn(layout.value, quantity)] if quantity else None
            )
        if columns := self._labels[label]:
            return columns
        if cells[layout.value] not in (None, "") and self._counts(cells, line):
            if label is None or not name_key(label):
                raise Unreadable("the row has a value but no channel.")
            self.remarks.add(f"{quoted(label)} is under no `channels` of a map: left out", line)
        return layout.wide

    def _counts(self, cells: Cells, line: int) -> bool:
        cell = None if self.layout.valid is None else cells[self.layout.valid]
        word = str(cell).strip().casefold()
        if word in _INVALID:
            self.remarks.add("marked as not valid: left out", line)
        elif word not in _VALID:
            raise Unreadable(f"{quoted(cell)} under `columns.valid` is neither true nor false.")
        return word in _VALID

    def _in_our_unit(self, quantity: Quantity, number: float, cells: Cells, line: int) -> float:
        scale = quantity.scale
        if self._diluted and quantity.is_assay:
            scale *= self._dilution(cells, line)
        if quantity.blank == 0 and (scale == 1 or number == 0):
            return number
        scaled = float(f"{(number - quantity.blank) * scale:.15g}")  # without the product's noise
        if not math.isfinite(scaled):
            raise Unreadable(f"{number:g} is too large.")
        return scaled

    def _dilution(self, cells: Cells, line: int) -> float:
        if self.layout.dilution is None:
            name = quoted(self.data_map.columns.dilution[0])
            raise Unreadable(
                f"an assay needs the map's `columns.dilution`, but there is no {name}."
            )
        cell = cells[self.layout.dilution]
        if cell is None or not str(cell).strip():
            self.remarks.add("an assay has no dilution: read as undiluted", line)
            return 1.0
        ratio = _DILUTION.fullmatch(cell.strip().lower()) if isinstance(cell, str) else None
        dilution = self.numbers.read(ratio[1] if ratio else cell, line)
        if dilution is None or dilution <= 0:
            raise Unreadable(f"the dilution {quoted(cell)} is not a number above 0.")
        return dilution
