"""The spellings of a date and a time of day."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime, tzinfo
from functools import lru_cache

from pulsefeed.files.data_map import zone_named
from pulsefeed.files.errors import Unreadable, quoted

_MONTHS = (
    "january januar jänner",
    "february februar",
    "march märz mrz",
    "april",
    "may mai",
    "june juni",
    "july juli",
    "august",
    "september",
    "october oktober",
    "november",
    "december dezember",
)
_ZONES = {"z": "+00", "utc": "+00", "gmt": "+00", "cet": "+01", "cest": "+02"}
_ZONES |= {"mez": "+01", "mesz": "+02"}

_CLOCK = re.compile(
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?|uhr)?"
    r" ?(?P<zone>z|utc|gmt|ces?t|mes?z)? ?(?P<offset>[+-]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY, _MONTH, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<name>[a-zä]{3,9})", r"\d{4}|\d\d"
_NAMED_OR_YEAR_FIRST = tuple(
    re.compile(spelling)
    for spelling in (
        r"(?P<year>\d{4})[-/. ]+(?P<month>\d\d?)[-/. ]+(?P<day>\d\d?)",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<year>\d{{4}})[-/. ]+{_MONTH}[-/. ]+{_DAY}",
        rf"{_WEEKDAY}{_DAY}[-/. ]*{_MONTH}[-/., ]*(?P<year>{_YEAR})",
        rf"{_WEEKDAY}{_MONTH}[-/. ]+{_DAY}[-/., ]+(?P<year>{_YEAR})",
    )
)
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.] ?(\d\d?)[-/.] ?({_YEAR})")
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)?", re.ASCII)
_COMMON = re.compile(r"(\d\d?[-/.]\d\d?[-/.]\d{4})( \d\d:\d\d(?::\d\d)?)", re.ASCII)  # for speed


class DayOrderUnknown(Unreadable):
    """A date such as 03/04/2027, met before the table's order of day and month was settled."""


def parse_date_time(written: str, day_first: bool | None) -> datetime:
    """The time as written, which may lack a zone."""
    try:
        if _ISO.fullmatch(written):
            return datetime.fromisoformat(written)
        if common := _COMMON.fullmatch(written):
            return datetime.fromisoformat(_iso_day(common[1], day_first) + common[2])
        date, clock = _split(written)
        if clock is not None:
            return _at(clock, *_calendar_day(date, day_first))
    except DayOrderUnknown:
        raise
    except ValueError:
        pass
    raise Unreadable(
        f"{quoted(written)} is not a date with a time of day, such as 2027-03-01 08:00:00. If the "
        "table keeps the two apart, set `columns.date` in the map."
    )


def year_last_dates(cells: Iterable[object]) -> list[str]:
    """The different dates among these times that are written like 03/04/2027."""
    found = (_YEAR_LAST.match(cell.strip()) for cell in cells if isinstance(cell, str))
    return list(dict.fromkeys(date[0] for date in found if date))


def day_order_shown(dates: list[str]) -> dict[bool, str]:
    """A date that can only be day first (under True), and one that can only be month first."""
    shown: dict[bool, str] = {}
    for date in dates:
        first, second = map(int, re.findall(r"\d+", date)[:2])
        if (first > 12) != (second > 12):
            shown.setdefault(first > 12, date)
    return shown


@lru_cache(maxsize=64)
def _iso_day(date: str, day_first: bool | None) -> str:
    return "{:04}-{:02}-{:02}".format(*_calendar_day(date, day_first))


def _split(written: str) -> tuple[str, re.Match[str] | None]:
    text = " ".join(unicodedata.normalize("NFKC", written[:100]).casefold().split())
    clock = _CLOCK.search(text)
    date = text[: clock.start()] if clock else text
    return re.sub(r"(?:[t_]|[,.]?(?: at| -)? )$", "", date), clock


def _calendar_day(date: str, day_first: bool | None) -> tuple[int, int, int]:
    if found := _YEAR_LAST.fullmatch(date):
        first, second, year = map(int, found.groups())
        if day_first is None and first != second:
            raise DayOrderUnknown(_either_way(date, first, second))
        return (_in_full(year), second, first) if day_first else (_in_full(year), first, second)
    for spelling in _NAMED_OR_YEAR_FIRST:
        if found := spelling.fullmatch(date):
            name = found.groupdict().get("name")
            month = _month_named(name) if name else int(found["month"])
            return _in_full(int(found["year"])), month, int(found["day"])
    raise ValueError(date)


def _either_way(date: str, first: int, second: int) -> str:
    if not (1 <= first <= 12 and 1 <= second <= 12):
        return f"{quoted(date)} needs `day_first` in the map, or is not a date."
    one, other = (_MONTHS[month - 1].split()[0].title() for month in (second, first))
    return f"{quoted(date)} could be {first} {one} or {second} {other}. Set `day_first` in the map."


def _month_named(name: str) -> int:
    return [f" {name}" in f" {names}" for names in _MONTHS].index(True) + 1


def _in_full(year: int) -> int:
    return year + 2000 if year < 100 else year


def _at(clock: re.Match[str], year: int, month: int, day: int) -> datetime:
    hour = int(clock["hour"])
    if clock["half"]:
        if hour > 12:
            raise ValueError(hour)
        hour = hour % 12 + 12 * (clock["half"] == "p")
    offset = clock["offset"] or _ZONES.get(clock["zone"])
    zone: tzinfo | None = zone_named(offset) if offset else None
    microsecond = int((clock["fraction"] or "").ljust(6, "0")[:6])
    minute, second = int(clock["minute"]), int(clock["second"] or 0)
    return datetime(year, month, day, hour, minute, second, microsecond, tzinfo=zone)


def in_utc(time: datetime, zone: tzinfo | None) -> datetime:
    if time.tzinfo is None:
        if zone is None:
            raise Unreadable(
                f'"{time}" has no time zone. Set `timezone` in the map, such as "UTC".'
            )
        time = time.replace(tzinfo=zone)
        if time.utcoffset() != time.replace(fold=1).utcoffset():
            raise Unreadable(
                f'"{time:%Y-%m-%d %H:%M:%S}" is repeated or skipped when {zone} changes clocks. '
                "Add an offset to that hour's times. If the logger's clock did not change, set "
                "`timezone` in the map to its offset, such as +01:00."
            )
    return time.astimezone(UTC)
