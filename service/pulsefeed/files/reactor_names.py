"""From what a table calls a reactor to what we call it."""

import re
from string import ascii_uppercase

from pydantic import TypeAdapter, ValidationError

from pulsefeed.experiment.fields import Name, explain
from pulsefeed.files.data_map import DataMap, Wells
from pulsefeed.files.errors import Unreadable, quoted
from pulsefeed.files.spreadsheet_text import unguarded
from pulsefeed.files.text import depends_on_code_page

_NAME = TypeAdapter[str](Name)
_WELL = re.compile(r"([A-Za-z])0*([1-9]\d?)")
_NUMBER = re.compile(r"(-?\d{1,9})(?:[.,]0)?")


def well_key(name: str) -> str:
    """The same for a1, A1 and A01."""
    well = _WELL.fullmatch(name)
    return (well[1] + well[2] if well else name).casefold()


class ReactorNames:
    """Without a map, names are ours already. With one, letter case makes no second reactor."""

    def __init__(self, data_map: DataMap | None, reactors: tuple[str, ...] = ()) -> None:
        self._map = data_map
        self._expected = reactors
        self._spelling = {well_key(name): name for name in reactors}
        renames = data_map.reactors if data_map else {}
        self._renames = {well_key(theirs): ours for theirs, ours in renames.items()}
        self._known: dict[object, str] = {}

    def read(self, cell: object, encoding_guessed: bool = False) -> str:
        if (known := self._known.get(cell)) is None:
            text = _cell_text(cell)
            if not text:
                raise Unreadable("the row has a value but no reactor.")
            known = self._ours(text)
            if encoding_guessed and known == text and depends_on_code_page(text):
                raise Unreadable(
                    f"{quoted(text)} may be misread, as the file is not UTF-8. Set `encoding` in "
                    'the map: "cp1252" for western Windows.'
                )
            try:
                self._known[cell] = _NAME.validate_python(known)
            except ValidationError as error:
                cause = f"{quoted(text)} cannot name a reactor ({explain(error)[0].cause})"
                raise Unreadable(f"{cause}. Rename it under `reactors` in the map.") from None
        return known

    def _ours(self, name: str) -> str:
        if self._map is None:
            return name
        if number := _NUMBER.fullmatch(name):
            name = number[1]  # a spreadsheet or pandas may have made it 36.0
        if well_key(name) in self._renames:
            return self._renames[well_key(name)]
        if self._map.wells and number:
            name = _well_numbered(int(number[1]), self._map.wells)
        if name in self._expected:
            return name
        key = well_key(name)
        return self._spelling.setdefault(key, key.upper() if _WELL.fullmatch(name) else name)


def _cell_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return f"{cell:.0f}"
    return "" if cell is None else unguarded(str(cell).replace("\N{NO-BREAK SPACE}", " ").strip())


def _well_numbered(number: int, wells: Wells) -> str:
    index, count = number - wells.first, wells.rows * wells.columns
    if not 0 <= index < count:
        last = wells.first + count - 1
        raise Unreadable(f"well {number} is not among the map's `wells`, {wells.first} to {last}.")
    if wells.order == "down":
        column, row = divmod(index, wells.rows)
    else:
        row, column = divmod(index, wells.columns)
    return f"{ascii_uppercase[row]}{column + 1}"


def natural_order(name: str) -> list[tuple[str, int]]:
    """Sorts A2 before A10."""
    return [(text, int(number or -1)) for text, number in re.findall(r"(\D*)(\d*)", name)]
