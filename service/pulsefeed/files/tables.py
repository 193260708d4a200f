"""CSV, TSV and xlsx files as rows under a header."""

import csv
import io
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from pulsefeed.files.data_map import DataMap
from pulsefeed.files.errors import FileError, listed, place, printable, quoted
from pulsefeed.files.text import MEGABYTE, decode, read_bytes

MAX_DATA_MB = 200
MAX_UNPACKED_MB = 1_000
HEADER_WITHIN_ROWS = 200

_DELIMITERS = ",;\t|"
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # a zip archive, and the old .xls

Cells = Sequence[object]
Rows = Iterator[tuple[int, Cells]]
HeaderScore = Callable[[Cells], int]


@dataclass(frozen=True)
class Table:
    source: str
    header: Cells
    header_line: int
    last_line: int
    rows: Callable[[], Rows]
    """Those below the header, each with its line."""
    sheet: str | None = None
    delimiter: str = ""
    encoding_guessed: bool = False

    @property
    def unit(self) -> str:
        return "line" if self.sheet is None else "row"

    def error(self, line: int | None, cause: object) -> FileError:
        return FileError(f"{place(self.source, line, self.unit)}: {cause}")


def tables_in(path: Path, data_map: DataMap, score: HeaderScore) -> Iterator[Table]:
    """The file's table, or each sheet's. Its header is the early row that scores highest."""
    content = read_bytes(path, MAX_DATA_MB)
    if content.startswith(_WORKBOOK_MARKS):
        return _sheets(content, path, data_map.sheet, score)
    return iter([_text_table(content, path, data_map.encoding, score)])


def _rank(score: HeaderScore, cells: Cells) -> tuple[int, int]:
    return score(cells), sum(str(cell).strip() != "" for cell in cells)


def _text_table(content: bytes, path: Path, encoding: str | None, score: HeaderScore) -> Table:
    text, guessed = decode(content, path, encoding)
    if not text or text.isspace():
        raise FileError(f"{path}: is empty")
    content = text.encode("utf-8", "replace")  # a StringIO would take four bytes a character
    candidates: list[tuple[int, str, list[str]]] = []
    for delimiter in _DELIMITERS:
        opening = islice(_lines(content), HEADER_WITHIN_ROWS)
        reader = csv.reader(opening, delimiter=delimiter, skipinitialspace=True)
        with suppress(csv.Error):
            candidates.extend((reader.line_num, delimiter, cells) for cells in reader)
    if not candidates:
        raise FileError(f"{path}: is not a table")
    line, delimiter, header = max(candidates, key=lambda found: _rank(score, found[2]))
    rows = partial(_text_rows, content, path, delimiter, line)
    return Table(str(path), header, line, content.count(b"\n") + 1, rows, None, delimiter, guessed)


def _lines(content: bytes) -> Iterable[str]:
    return io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="\n")


def _text_rows(content: bytes, path: Path, delimiter: str, header_line: int) -> Rows:
    below = islice(_lines(content), header_line, None)
    # Strict, or one stray quote would swallow the rows after it.
    reader = csv.reader(below, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = header_line + 1
    try:
        for cells in reader:
            yield line, cells
            line = header_line + reader.line_num + 1
    except csv.Error as error:
        cause = f"a quote is stray or never closed, or a cell is too long ({error})"
        raise FileError(f"{place(path, line)}: {printable(cause)}") from None


def _sheets(content: bytes, path: Path, wanted: str | None, score: HeaderScore) -> Iterator[Table]:
    try:
        _check_unpacked_size(content, path)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        chosen = [name for name in names if wanted is None or name.casefold() == wanted.casefold()]
        if not chosen:
            raise FileError(f"{path}: has no `sheet` {quoted(wanted)}, only {listed(names)}")
        for name in chosen:
            if grid := book.get_sheet_by_name(name).to_python(skip_empty_area=False):
                yield _sheet_table(grid, f"{path}, sheet {quoted(name)}", name, score)
    except (CalamineError, zipfile.BadZipFile) as error:
        raise FileError(f"{path}: is not a workbook that can be read: {error}") from None


def _sheet_table(grid: Sequence[Cells], source: str, name: str, score: HeaderScore) -> Table:
    opening = enumerate(grid[:HEADER_WITHIN_ROWS], 1)
    line, header = max(opening, key=lambda found: _rank(score, found[1]))
    return Table(source, header, line, len(grid), lambda: enumerate(grid[line:], line + 1), name)


def _check_unpacked_size(content: bytes, path: Path) -> None:
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_MB * MEGABYTE:
                raise FileError(f"{path}: unpacks to more than the limit of {MAX_UNPACKED_MB} MB")
