"""One row of a lab's table, from a file or a database, as readings in our units."""

import math
import re
from dataclasses import dataclass, field
from datetime import datetime

from pulsefeed.files.data_map import DataMap
from pulsefeed.files.errors import Remarks, Unreadable, quoted
from pulsefeed.files.layout import Layout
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
    _labels: dict[object, Quantity | None] = field(default_factory=dict)

    def read(self, cells: Cells, line: int) -> list[Reading]:
        """Raises `Unreadable`."""
        layout = self.layout
        found = []
        for column, quantity, reactor in layout.wide:
            if (number := self.numbers.read(cells[column], line, quantity.unit)) is not None:
                found.append((quantity, reactor, number))
        if layout.channel is not None and layout.value is not None:
            label, cell = cells[layout.channel], cells[layout.value]
            if labelled := self._labelled(label, cell, line):
                if (number := self.numbers.read(cell, line, labelled.unit)) is not None:
                    found.append((labelled, None, number))
                elif not found and not str(cell).strip():
                    self.remarks.add("no value: left out", line)
        elif not found and len(layout.wide) == 1 and not str(cells[layout.wide[0].column]).strip():
            self.remarks.add("no value: left out", line)
        if not found:
            return []
        if layout.valid is not None and not _is_valid(cells[layout.valid]):
            self.remarks.add("marked as not valid: left out", line)
            return []
        time = self.times.read(layout.time_cell(cells), line)
        own = self.only_reactor if layout.reactor is None else cells[layout.reactor]
        return [
            (
                quantity,
                self.names.read(reactor or own, self.encoding_guessed),
                time,
                self._in_our_unit(quantity, number, cells, line),
            )
            for quantity, reactor, number in found
        ]

    def _labelled(self, label: object, cell: object, line: int) -> Quantity | None:
        if label not in self._labels:
            quantities = self.layout.quantities
            self._labels[label] = next((q for q in quantities if q.is_called(label)), None)
        quantity = self._labels[label]
        if quantity is None and cell is not None and str(cell).strip():
            if label is None or not name_key(label):
                raise Unreadable("the row has a value but no channel.")
            self.remarks.add(f"{quoted(label)} is under no `channels` of a map: left out", line)
        return quantity

    def _in_our_unit(self, quantity: Quantity, number: float, cells: Cells, line: int) -> float:
        scale = quantity.scale
        if self.data_map.columns.dilution and quantity.is_assay:
            scale *= self._dilution(cells, line)
        if scale == 1 and quantity.blank == 0:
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


def _is_valid(cell: object) -> bool:
    word = str(cell).strip().casefold()
    if word not in _VALID and word not in _INVALID:
        raise Unreadable(f"{quoted(cell)} under `columns.valid` is neither true nor false.")
    return word in _VALID
