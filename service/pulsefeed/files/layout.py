"""Which column of a table holds what."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from pulsefeed.files.data_map import Columns, DataMap
from pulsefeed.files.errors import Remarks, Unreadable, listed, quoted
from pulsefeed.files.quantities import Quantity, name_key, quantities_of
from pulsefeed.files.reactor_names import natural_order
from pulsefeed.files.tables import Cells, HeaderScore

REACTOR_MARK = "{reactor}"


class NotOurTable(Unreadable):
    """The header has no time, or nothing that the map looks for."""


class WideColumn(NamedTuple):
    column: int
    quantity: Quantity
    reactor: str | None = None
    """Where the column's name says whose it is."""


@dataclass(frozen=True)
class Layout:
    header: Cells
    quantities: list[Quantity]
    wide: list[WideColumn]
    time: int
    date: int | None = None
    reactor: int | None = None
    channel: int | None = None
    value: int | None = None
    valid: int | None = None
    dilution: int | None = None

    @property
    def used(self) -> list[int]:
        roles = (getattr(self, role) for role in Columns.model_fields)
        return sorted({*(c for c in roles if c is not None), *(w.column for w in self.wide)})

    @property
    def names_reactors(self) -> bool:
        by_column = self.channel is None and all(column.reactor for column in self.wide)
        return self.reactor is not None or by_column

    def time_cell(self, cells: Cells) -> object:
        if self.date is None:
            return cells[self.time]
        return f"{cells[self.date]} {cells[self.time]}".strip()


def header_score(maps: list[DataMap]) -> HeaderScore:
    """How many of a row's cells are names that these maps know."""
    names = [name for m in maps for _, role_names in m.columns for name in role_names]
    names += [name for m in maps for quantity in quantities_of(m) for name in quantity.names]
    keys = set(map(name_key, names))
    return lambda cells: len(keys.intersection(map(name_key, cells[:1000])))


def layout_of(header: Cells, data_map: DataMap) -> Layout:
    columns, quantities = data_map.columns, quantities_of(data_map)
    found = {role: _find(header, names) for role, names in columns}
    present = f"The header has {listed(cell for cell in header if str(cell).strip())}."

    def lacking(role: str) -> str:
        names = " or ".join(map(quoted, getattr(columns, role)))
        return f"there is no column {names}. {present} Set `columns.{role}` in the map."

    if (time := found.pop("time")) is None:
        raise NotOurTable(lacking("time"))
    wide = _wide_columns(header, quantities, taken={time, *found.values()})
    if found["channel"] is None or found["value"] is None:
        if not wide and (found["channel"] is not None or found["value"] is not None):
            raise NotOurTable(lacking("value" if found["value"] is None else "channel"))
        if not wide:
            wanted = listed(name for quantity in quantities for name in quantity.names)
            raise NotOurTable(f"there is none of {wanted}. {present} Set `channels` in the map.")
        found["channel"] = found["value"] = None
    layout = Layout(header, quantities, wide, time, **found)
    stated = columns.reactor and "reactor" in columns.model_fields_set
    if stated and not layout.names_reactors and data_map.reactor is None:
        raise Unreadable(lacking("reactor"))
    return layout


def remark_on(layout: Layout, data_map: DataMap, remarks: Remarks) -> None:
    used = layout.used
    if others := [n for c, n in enumerate(layout.header) if c not in used and str(n).strip()]:
        remarks.add(f"columns that are not read: {listed(others)}")
    if (
        layout.valid is None
        and data_map.columns.valid
        and "valid" in data_map.columns.model_fields_set
    ):
        remarks.add(f"there is no column {quoted(data_map.columns.valid[0])}: every row counts")


def _find(header: Cells, names: tuple[str, ...]) -> int | None:
    keys = [name_key(cell) for cell in header]
    for name in names:
        if keys.count(name_key(name)) > 1:
            raise Unreadable(f"two columns are called {quoted(name)}. Rename one.")
        if name_key(name) in keys:
            return keys.index(name_key(name))
    return None


def _wide_columns(
    header: Cells, quantities: list[Quantity], taken: set[int | None]
) -> list[WideColumn]:
    # The longest pattern first, so that "{reactor}" takes only what "pH {reactor}" leaves.
    patterns = sorted(
        ((name, q) for q in quantities for name in q.names if REACTOR_MARK in name),
        key=lambda pattern: -len(pattern[0]),
    )
    wide = []
    for column, cell in enumerate(header):
        if column in taken or not name_key(cell):
            continue
        if quantity := next((q for q in quantities if q.is_called(cell)), None):
            wide.append(WideColumn(column, quantity))
            continue
        text = cell.strip() if isinstance(cell, str) else name_key(cell)
        for pattern, quantity in patterns:
            before, _, after = map(re.escape, pattern.partition(REACTOR_MARK))
            if named := re.fullmatch(f"{before}(.+){after}", text, re.IGNORECASE):
                wide.append(WideColumn(column, quantity, named[1]))
                break
    # In the map's order, so that moving a column changes nothing.
    return sorted(
        wide, key=lambda w: (quantities.index(w.quantity), natural_order(w.reactor or ""))
    )
