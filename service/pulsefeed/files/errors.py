"""A file that cannot be used, and where in it the trouble lies."""

from collections.abc import Iterable

_LONGEST_QUOTE = 60
_MOST_REMARKS = 30


class FileError(ValueError):
    """The message names the file, the line where there is one, the cause and the remedy."""


def place(source: object, line: int | None = None, unit: str = "line") -> str:
    return f"{source}" if line is None else f"{source}, {unit} {line}"


def printable(text: str) -> str:
    """The text with nothing in it that a terminal would act on."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def quoted(cell: object) -> str:
    text = str(cell)
    return f'"{printable(text[:_LONGEST_QUOTE])}{"…" * (len(text) > _LONGEST_QUOTE)}"'


class Unreadable(ValueError):
    """Why a cell or a header cannot be used. Whoever knows the file and the line adds them."""


class Remarks:
    """What was assumed or left out in one table: each cause once, with its first line."""

    def __init__(self, source: str, unit: str = "line") -> None:
        self._source, self._unit = source, unit
        self._seen: dict[str, tuple[int | None, int]] = {}

    def add(self, cause: str, line: int | None = None) -> None:
        first, count = self._seen.get(cause, (line, 0))
        self._seen[cause] = first, count + 1

    def told(self) -> list[str]:
        told = []
        for cause, (line, count) in list(self._seen.items())[:_MOST_REMARKS]:
            others = f" and {count - 1:,} more" if line and count > 1 else ""
            told.append(f"{place(self._source, line, self._unit)}{others}: {cause}")
        if len(self._seen) > len(told):
            told.append(
                f"{self._source}: and {len(self._seen) - len(told)} more remarks like these"
            )
        return told


def listed(names: Iterable[object], most: int = 12) -> str:
    shown = [quoted(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if shown[most:] else "")
