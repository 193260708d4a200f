"""Numbers as labs write them: decimal commas, "n.d." and "<0.01"."""

import math
import re
import unicodedata
from decimal import Decimal

from pulsefeed.files.data_map import DataMap
from pulsefeed.files.errors import Remarks, Unreadable, quoted

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be above a thousand
_SURELY_A_POINT = re.compile(r"-?\d{1,20}\.\d{4,}")  # the commonest, for speed
_SPREADSHEET_ERROR = re.compile(r"#[\w/]+[!?]?|Err:\d+")
_SHARE_OF_LIMIT = {"zero": 0.0, "half": 0.5, "limit": 1.0}
_OTHER_MARK = {".": ",", ",": "."}


class Numbers:
    """Reads the numbers of one table, and learns from them which decimal mark it uses."""

    def __init__(self, data_map: DataMap, remarks: Remarks, delimiter: str = "") -> None:
        self._map = data_map
        self._remarks = remarks
        self._delimiter = delimiter
        self._missing = {text.casefold() for text in data_map.missing}
        self._proven: set[str] = set()
        self._doubtful: dict[str, tuple[int, str]] = {}
        self._known: dict[str, float] = {}

    def read(self, cell: object, line: int, unit: str = "") -> float | None:
        """The cell's number, or None where it says that there is none."""
        if type(cell) is str:
            if (number := self._known.get(cell)) is not None:
                return number
            return self._from_text(cell, line, unit) if cell else None
        if cell is None:
            return None
        if isinstance(cell, bool) or not isinstance(cell, int | float | Decimal):
            raise Unreadable(f"{quoted(cell)} is not a number. Was it turned into a date?")
        if not math.isfinite(cell) or f"{cell:g}" in self._missing:
            self._leave_out(cell, line)
            return None
        return float(cell)

    def doubt(self) -> tuple[int, str] | None:
        """The line and the cause, if a number since the last call could be read in two ways."""
        doubtful, self._doubtful = self._doubtful, {}
        for mark, (line, text) in doubtful.items():
            other = _OTHER_MARK[mark]
            usual = mark == "." and self._delimiter != ";" and other not in doubtful
            if other in self._proven or not (usual or mark in self._proven):
                self._known.clear()
                either = f"{text.replace(mark, '.')} or {text.replace(mark, '')}"
                return line, f"{quoted(text)} could be {either}. Set `decimal` in the map."
        return None

    def _from_text(self, cell: str, line: int, unit: str) -> float | None:
        text = cell.strip()
        if not text.isascii():
            text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
        if not text:
            return None
        if text.casefold() not in self._missing:
            if (number := self._parse(text, line)) is not None:
                if len(self._known) < 100_000:
                    self._known[cell] = number
                return number
            if (
                text[0] in "<≤>≥"
                and (limit := self._parse(text[1:].lstrip("= "), line)) is not None
            ):
                return self._beyond_limit(text, limit, line)
            bare = text.removesuffix(unicodedata.normalize("NFKC", unit)).removeprefix("'").strip()
            if (number := self._parse(bare, line)) is not None:
                return number
            if any(map(str.isdigit, text)) and not _SPREADSHEET_ERROR.fullmatch(text):
                raise Unreadable(
                    f"{quoted(cell)} is not a number. Correct it, or list it under `missing` in "
                    "the map to leave it out."
                )
        self._leave_out(text, line)
        return None

    def _parse(self, text: str, line: int) -> float | None:
        decimal = self._map.decimal
        if "." in self._proven and _SURELY_A_POINT.fullmatch(text):
            return float(text)
        if _EITHER_WAY.fullmatch(text):
            mark = text[-4]
            if decimal is None:
                self._doubtful.setdefault(mark, (line, text))
            return float(text.replace(mark, "." if decimal in (None, mark) else ""))
        if not _PLAIN.fullmatch(text):
            if not (grouped := _GROUPED.fullmatch(text)):
                return None
            text = text.replace(grouped[1], "")
        if "," in text or "." in text:
            mark = "," if "," in text else "."
            if decimal not in (None, mark):
                raise Unreadable(f'{quoted(text)} does not fit `decimal = "{decimal}"` in the map.')
            self._proven.add(mark)
        number = float(text.replace(",", "."))
        return number if math.isfinite(number) else None

    def _beyond_limit(self, text: str, limit: float, line: int) -> float | None:
        if text[0] in ">≥":
            self._remarks.add(f"{quoted(text)} is above the assay's range: left out", line)
            return None
        if self._map.below_limit == "skip":
            cause = "is below the detection limit: left out. `below_limit` in the map can keep it"
            self._remarks.add(f"{quoted(text)} {cause}", line)
            return None
        number = limit * _SHARE_OF_LIMIT[self._map.below_limit]
        self._remarks.add(f"{quoted(text)} is read as {number:g}", line)
        return number

    def _leave_out(self, cell: object, line: int) -> None:
        self._remarks.add(f"{quoted(cell)} stands for no value: left out", line)
