"""A run, as the service reports it, in tidy tables."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pulsefeed.files.errors import FileError
from pulsefeed.files.own_format import HEADERS
from pulsefeed.files.writing import Row, write_csv

Record = Mapping[str, Any]
Tables = dict[str, tuple[Row, list[Row]]]


def export_tables(listing: Callable[[str], Iterable[Record]], settings: Record) -> Tables:
    """`listing` gives all the records of a route, such as "pulses"."""
    reactors = {name for condition in settings["conditions"] for name in condition["reactors"]}
    estimates = list(listing("estimates"))
    records = {
        "measurements": _by_time(_measurement(row, reactors) for row in listing("measurements")),
        "events": _by_time(map(_event, listing("events"))),
        "pulses": listing("pulses"),
        "estimates": _quantities(estimates, "states", "quantity"),
        "parameters": _quantities(estimates, "parameters", "parameter"),
        "alarms": listing("alarms"),
        "log": map(_log_entry, listing("log")),
    }
    return {
        name: (header, [[record[column] for column in header] for record in records[name]])
        for name, header in HEADERS.items()
    }


def write_folder(tables: Tables, folder: Path) -> None:
    """A CSV file for each table. It replaces an earlier export, but no other file."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = {name: folder / f"{name}.csv" for name in tables}
    for name, path in paths.items():
        if path.exists():
            with path.open(encoding="utf-8", errors="replace") as file:
                if file.readline(1000).strip() != ",".join(HEADERS[name]):
                    raise FileError(
                        f"{path} is not from an earlier export: choose another --output"
                    )
    for name, path in paths.items():
        with path.open("w", encoding="utf-8", newline="") as file:
            write_csv(*tables[name], file)


def _measurement(row: Record, reactors: set[str]) -> Record:
    """A value that the fit only doubted stays valid, so that a replay judges it afresh."""
    whole = row["reactor"] in reactors and None not in (row["channel"], row["time"], row["value"])
    usable = whole and row["valid"] and not row["voided"]
    return {**row, "valid": usable, "remark": "voided" if row["voided"] else row["problem"]}


def _event(row: Record) -> Record:
    remark = "voided" if row["voided"] else row["problem"]
    return {**row, "valid": remark is None, "remark": remark}


def _by_time(rows: Iterable[Record]) -> list[Record]:
    return sorted(rows, key=lambda row: ((row["time"] or "").rstrip("Z"), row["reactor"] or ""))


def _quantities(estimates: list[Record], group: str, column: str) -> Iterator[Record]:
    for estimate in estimates:
        for name, quantity in estimate[group].items():
            identifiable = name in estimate["identifiable"]
            yield {**estimate, **quantity, column: name, "identifiable": identifiable}


def _log_entry(entry: Record) -> Record:
    details = json.dumps(entry["details"], ensure_ascii=False) if entry["details"] else None
    return {**entry, "reactors": ", ".join(entry["reactors"]), "details": details}
