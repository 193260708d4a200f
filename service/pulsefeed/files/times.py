"""A table's time column: dates, or the time since the start."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date, datetime, time, timedelta

from pulsefeed.experiment.limits import MAX_DURATION_MIN
from pulsefeed.experiment.settings import Experiment
from pulsefeed.files.data_map import DataMap, zone_named
from pulsefeed.files.dates import (
    DayOrderUnknown,
    day_order_shown,
    in_utc,
    parse_date_time,
    year_last_dates,
)
from pulsefeed.files.errors import Remarks, Unreadable, listed, quoted
from pulsefeed.files.numbers import Numbers
from pulsefeed.files.units import SECONDS

_SPREADSHEET_DAY_ZERO = datetime.fromisoformat("1899-12-30")
_NUMBER = re.compile(r"[+-]?[\d.,' \u00a0\u202f]*\d([eE][+-]?\d+)?")
_DOTTED_DATE = re.compile(r"\d+\.\d\d?\.\d+")
_STOPWATCH = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_YEARS = range(1970, 3000)


class Times:
    def __init__(
        self,
        data_map: DataMap,
        experiment: Experiment | None,
        numbers: Numbers,
        remarks: Remarks,
        whole_column: Callable[[], Iterable[object]] = tuple,
    ) -> None:
        self._map, self._numbers, self._remarks = data_map, numbers, remarks
        self._whole_column = whole_column
        zone = data_map.timezone or (experiment.timezone if experiment else None)
        self._zone = zone_named(zone) if zone else None
        self._zone_remark = f"times without an offset are read as {zone}"
        self._start = data_map.start or (experiment.start if experiment else None)
        self._day_first: bool | None = None
        self._known: dict[object, datetime] = {}

    def read(self, cell: object, line: int) -> datetime:
        """In UTC."""
        if (known := self._known.get(cell)) is None:
            try:
                known = self._as_written(cell, line)
                if known.year not in _YEARS:
                    raise OverflowError
            except OverflowError:
                raise Unreadable(f"the time {quoted(cell)} is not in a plausible year.") from None
            if known.tzinfo is None and self._zone:
                self._remarks.add(self._zone_remark)
            if len(self._known) > 100_000:
                self._known.clear()
            known = self._known[cell] = in_utc(known, self._zone)
        return known

    def _as_written(self, cell: object, line: int) -> datetime:
        if isinstance(cell, datetime):
            return cell
        if isinstance(cell, date):  # how a spreadsheet gives midnight
            if not any(isinstance(other, datetime) for other in self._whole_column()):
                raise Unreadable(f"{quoted(cell)} has no time of day. Set `columns.date`?")
            return datetime.combine(cell, time())
        if isinstance(cell, timedelta):
            return self._after_start(cell.total_seconds())
        text = "" if cell is None else str(cell).strip()
        if not text:
            raise Unreadable("the row has a value but no time.")
        if self._map.time_unit and (watch := _STOPWATCH.fullmatch(text)):
            seconds = float(watch[3].replace(",", "."))
            return self._after_start(int(watch[1]) * 3600 + int(watch[2]) * 60 + seconds)
        if _NUMBER.fullmatch(text) and not _DOTTED_DATE.fullmatch(text):
            return self._from_number(cell, line)
        try:
            return parse_date_time(text, self._day_first)
        except DayOrderUnknown:
            self._day_first = self._settle_day_order()
            return parse_date_time(text, self._day_first)

    def _from_number(self, cell: object, line: int) -> datetime:
        unit = self._map.time_unit
        number = self._numbers.read(cell, line) if unit else None
        if unit is None or number is None:
            raise Unreadable(
                f'the time {quoted(cell)} is a bare number. Set `time_unit` in the map: "s", "min" '
                'or "h" since the start, or "spreadsheet" for a date that lost its format.'
            )
        if unit == "spreadsheet":
            return _SPREADSHEET_DAY_ZERO + timedelta(seconds=round(number * SECONDS["d"]))
        return self._after_start(number * SECONDS[unit])

    def _after_start(self, seconds: float) -> datetime:
        if self._start is None:
            raise Unreadable("times count from the start of the run. Set `start` in the map.")
        return in_utc(self._start, self._zone) + timedelta(seconds=seconds)

    def _settle_day_order(self) -> bool | None:
        """A date such as 28/06 settles it for the table. The map speaks where none does."""
        dates = year_last_dates(self._whole_column())
        if short := [day for day in dates if not day[-4:].isdigit()]:
            self._remarks.add(f"in {listed(short, 1)}, the last two digits are taken as the year")
        shown, said = day_order_shown(dates), self._map.day_first
        if len(shown) == 2:
            raise Unreadable(
                f"the table has the day first in {quoted(shown[True])} and the month first in "
                f"{quoted(shown[False])}. Write all its dates one way."
            )
        for day_first, example in shown.items():
            if said not in (None, day_first):
                conflict = f"{quoted(example)} contradicts `day_first` in the map"
                # One mistyped date must not turn all the others round.
                if not _within_one_run(dates, day_first):
                    raise Unreadable(f"{conflict}. Correct the one or the other.")
                self._remarks.add(f"{conflict}: dates are read in the table's own order")
            return day_first
        if (
            said is not None
            and not _within_one_run(dates, said)
            and _within_one_run(dates, not said)
        ):
            raise Unreadable(
                "with `day_first` as the map has it, these dates lie months apart; the other way "
                "round they are one run. Change `day_first`, or split the table by run."
            )
        if said is not None and dates:
            self._remarks.add(_as_the_map_says(dates, said))
        return said


def _as_the_map_says(dates: list[str], day_first: bool) -> str:
    order = "day" if day_first else "month"
    return f"{listed(dates, 2)} could be either way round: the {order} is first, as the map says"


def _within_one_run(dates: list[str], day_first: bool) -> bool:
    days = set()
    for day in dates:
        with suppress(Unreadable):
            days.add(parse_date_time(f"{day} 00:00", day_first))
    return not days or max(days) - min(days) <= timedelta(minutes=MAX_DURATION_MIN)
