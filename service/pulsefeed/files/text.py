"""From a path to text, in whichever encoding the file was saved."""

import codecs
from pathlib import Path
from typing import NamedTuple

from pulsefeed.files.errors import FileError, place

MEGABYTE = 1_000_000

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SAME_IN_COMMON_CODE_PAGES = "µ°"


class Decoded(NamedTuple):
    text: str
    """Every line ends with a line feed alone."""
    guessed: bool
    """Whether the file is in a code page that nothing names, and was read as Windows-1252."""


def read_bytes(path: Path, limit_mb: int) -> bytes:
    limit = limit_mb * MEGABYTE
    try:
        if path.stat().st_size <= limit:
            with path.open("rb") as file:
                content = file.read(limit + 1)  # a pipe has no size to ask for
            if len(content) <= limit:
                return content
    except OSError as error:
        raise FileError(f"{path}: cannot be read: {error.strerror}") from None
    raise FileError(f"{path}: is larger than the limit of {limit_mb} MB")


def decode(content: bytes, source: object, encoding: str | None = None) -> Decoded:
    """What the file says of itself counts first, then `encoding`, then UTF-8."""
    named = _marked_encoding(content) or encoding
    guessed = False
    try:
        text = content.decode(named or "utf-8")
    except UnicodeDecodeError as error:
        if named:
            line = content[: error.start].decode(named, "replace").count("\n") + 1
            raise FileError(
                f"{place(source, line)}: is not valid {named}. Save the file as UTF-8."
            ) from None
        text, guessed = content.decode("cp1252", "replace"), True
    if "\0" in text.rstrip("\0"):
        line = text.count("\n", 0, text.index("\0")) + 1
        raise FileError(
            f"{place(source, line)}: has a zero byte: it is damaged, or not a text file"
        )
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    return Decoded(text.replace("\r\n", "\n").replace("\r", "\n"), guessed)


def depends_on_code_page(text: str) -> bool:
    return any(not c.isascii() and c not in _SAME_IN_COMMON_CODE_PAGES for c in text)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:200:2], content[1:200:2]  # unmarked UTF-16 has a zero in every other byte
    if 0 not in even and odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    if 0 not in odd and even.count(0) > len(even) / 2:
        return "utf-16-be"
    return None
