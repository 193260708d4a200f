"""A file that cannot be used, and where in it the trouble lies."""

_LONGEST_QUOTE = 60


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
