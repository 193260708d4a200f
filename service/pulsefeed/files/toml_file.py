"""TOML as people type and save it, with errors that name the line."""

import difflib
import re
import tomllib
from bisect import bisect_left
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from pulsefeed.experiment.fields import ExperimentError
from pulsefeed.files.errors import FileError, place, printable, quoted
from pulsefeed.files.text import decode, depends_on_code_page, read_bytes

MAX_TOML_MB = 1
_MOST_PROBLEMS = 10
_LONGEST_VALUE_LINES = 60  # how far back the start of a value is looked for

_HINTS = (
    (r"[“”„‘’]", 'Use straight quotes (").'),  # noqa: RUF001
    (r"[\u00a0\u2000-\u200f\u202f\u3000\ufeff]", "Retype the line: it has an invisible character."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no commas."),
    (r"=\s*\d+[./]\d+[./]\d", "Write times as 2027-03-01T08:00:00+01:00."),
    (r"=\s*\d{4}-\d\d-\d\d", "Write times as 2027-03-01T08:00:00+01:00."),
    (r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\b", "Write true or false."),
    (r"=\s*[\d.]+\s*[^\d\s.#,}]", "Write the number alone: its unit is in the key's name."),
    (r'"[^"]*\\', "Put a path with backslashes in single quotes."),
    (r"=\s*\[?\s*[A-Za-z]", "Put text in quotes."),
    (r"^\s*\w+\s*:", "Write key = value."),
    (r"^\s*(;|//)", "Start a comment with #."),
)


@dataclass(frozen=True)
class TomlFile:
    path: Path
    lines: list[str]
    keys: dict[str, Any]

    def refusal(self, problems: list[ExperimentError], known: Collection[str] = ()) -> FileError:
        """One line for each problem. An unknown key is compared with the `known` ones."""
        told = []
        for problem in problems[:_MOST_PROBLEMS]:
            hint = ""
            if problem.cause == "unknown key":
                close = difflib.get_close_matches(problem.field.rpartition(".")[2], known, 1)
                hint = _key_hint(problem.field, close[0]) if close else ""
            told.append(self.remark(problem.field, problem.cause + hint))
        if len(problems) > len(told):
            told.append(f"{self.path}: and {len(problems) - len(told)} more")
        return FileError("\n".join(told))

    def remark(self, field: str, cause: str) -> str:
        return printable(f"{place(self.path, self.line_of(field))}: {field}: {cause}")

    def line_of(self, field: str) -> int | None:
        """Where a field such as conditions[0].name is set, or else the table that lacks it."""
        steps = re.findall(r"[^.\[\]]+", field)
        depth = _depth(self.keys, steps)
        if depth == 0:
            return None
        # tomllib keeps no positions, so look for the shortest opening that has the field.
        end = bisect_left(
            range(len(self.lines) + 1),
            True,
            key=lambda count: _depth(self._opening(count)[1], steps) >= depth,
        )
        return self._opening(end - 1)[0] + 1

    def _opening(self, count: int) -> tuple[int, dict[str, Any]]:
        """The most whole statements within the first `count` lines: their lines and keys."""
        for whole in range(count, max(count - _LONGEST_VALUE_LINES, 0), -1):
            try:
                return whole, tomllib.loads("\n".join(self.lines[:whole]))
            except tomllib.TOMLDecodeError:
                continue
        return 0, {}


def read_toml(path: Path) -> TomlFile:
    text, guessed = decode(read_bytes(path, MAX_TOML_MB), path)
    lines = ["" if line.startswith("```") else _plain_spaces(line) for line in text.split("\n")]
    try:
        file = TomlFile(path, lines, tomllib.loads("\n".join(lines)))
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(path, lines, str(error), guessed) from None
    except (RecursionError, ValueError):
        raise FileError(f"{path}: has a value that is too long or too deeply nested") from None
    for field, written in _texts(file.keys) if guessed else ():
        if depends_on_code_page(written):
            cause = f"{quoted(written)} may be misread, as the file is not UTF-8. Save it as UTF-8."
            raise FileError(file.remark(field, cause))
    return file


def vocabulary(model: type[BaseModel]) -> tuple[set[str], dict[str, list[str]]]:
    """Every key of these settings, and the words that each key with a fixed choice takes."""
    schema = model.model_json_schema()
    keys: set[str] = set()
    choices = {}
    for section in (schema, *schema.get("$defs", {}).values()):
        for key, rule in section.get("properties", {}).items():
            keys.add(key)
            if words := [w for r in rule.get("anyOf", [rule]) for w in r.get("enum", ())]:
                choices[key] = words
    return keys, choices


def respell(value: Any, keys: Collection[str], choices: dict[str, list[str]], key: str = "") -> Any:
    """Known keys and choices in the letter case that the settings use. The rest stays as typed."""
    if isinstance(value, list):
        return [respell(item, keys, choices, key) for item in value]
    if isinstance(value, str):
        return spelled_as(value, choices.get(key, ()))
    if not isinstance(value, dict):
        return value
    table: dict[str, Any] = {}
    for typed, item in value.items():
        name = spelled_as(typed, keys)
        if name != typed and (name in value or name in table):
            name = typed  # given twice: it is then refused as unknown
        table[name] = respell(item, keys, choices, name)
    return table


def spelled_as(word: str, known: Iterable[str]) -> str:
    alike = [name for name in known if name.casefold() == word.strip().casefold()]
    return alike[0] if len(alike) == 1 else word


def _key_hint(field: str, closest: str) -> str:
    if field.rpartition(".")[2] != closest:
        return f". Did you mean {closest}?"
    return " here. A key belongs to the last [heading] above it."


def _plain_spaces(line: str) -> str:
    """Text copied from a web page has no-break spaces. Those before any quote become plain."""
    before = re.split("[\"']", line, maxsplit=1)[0]
    return re.sub("[\u00a0\u202f\u3000]", " ", before) + line[len(before) :]


def _syntax_error(path: Path, lines: list[str], message: str, guessed: bool) -> FileError:
    cause, _, position = message.rpartition(" (at ")
    found = re.match(r"line (\d+)", position)
    line = int(found[1]) if found else len("\n".join(lines).rstrip().split("\n"))
    written = lines[line - 1]
    hint = next((hint for sign, hint in _HINTS if re.search(sign, written[:500])), "")
    if guessed and depends_on_code_page(written):
        hint += " Save the file as UTF-8."
    told = f"{place(path, line)}: {quoted(written)} is not valid TOML: {cause or message}. {hint}"
    return FileError(printable(told.rstrip()))


def _depth(value: Any, steps: list[str]) -> int:
    """How many of the steps can be followed."""
    for depth, step in enumerate(steps):
        if isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        elif isinstance(value, dict) and spelled_as(step, value) in value:
            value = value[spelled_as(step, value)]
        else:
            return depth
    return len(steps)


def _texts(value: Any, field: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, str):
        yield field.lstrip("."), value
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _texts(item, f"{field}[{index}]")
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _texts(key, f"{field}.{key}")
            yield from _texts(item, f"{field}.{key}")
