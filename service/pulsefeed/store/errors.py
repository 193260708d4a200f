"""Why something could not be done. Each message is written for the person who asked."""


class SetupError(Exception):
    """The data directory or the database is not fit to be used."""


class NotFound(Exception):
    """No experiment, reactor or cycle has that name."""


class Conflict(Exception):
    """The request contradicts what is stored."""


class Invalid(Exception):
    """A field that is malformed or names something unknown. Rows count from 0."""

    def __init__(self, field: str, cause: str, row: int | None = None) -> None:
        super().__init__(field, cause, row)
        self.field = field
        self.cause = cause
        self.row = row

    def __str__(self) -> str:
        row = "" if self.row is None else f"row {self.row} (counting from 0), "
        return f"{row}{self.field}: {self.cause}"
