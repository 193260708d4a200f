"""Numbers, times and names as a person reads them."""

import math
from datetime import datetime
from zoneinfo import ZoneInfo

from pulsefeed.cycle.decisions import Quantity
from pulsefeed.experiment.settings import Condition, Experiment
from pulsefeed.experiment.slots import Timetable
from pulsefeed.models.interface import State

NOTHING = "–"
PHASES = {"batch": "batch", "fed_batch": "fed-batch", "induced": "induced"}


def number(value: float | None) -> str:
    """Three significant digits, but none below a thousandth."""
    if value is None or not math.isfinite(value):
        return NOTHING
    if abs(value) >= 1e6:
        return f"{value:.3g}"
    return f"{value:z.{_decimals(value, digits=3, most=3)}f}"


def with_sd(quantity: Quantity | None, most_decimals: int = 3) -> str:
    """A value and its standard deviation, to the second digit of the deviation."""
    if quantity is None or not math.isfinite(quantity.value):
        return NOTHING
    if not (0 < quantity.sd < 1e6 and abs(quantity.value) < 1e6):
        return number(quantity.value)
    decimals = _decimals(quantity.sd, digits=2, most=most_decimals)
    return f"{quantity.value:z.{decimals}f} ± {quantity.sd:.{decimals}f}"


def _decimals(value: float, digits: int, most: int) -> int:
    magnitude = math.floor(math.log10(abs(value))) if value else -most
    return min(max(digits - 1 - magnitude, 0), most)


def elapsed(time_min: float | None) -> str:
    """Time since the start, such as 7 h 05."""
    if time_min is None:
        return NOTHING
    hours, minutes = divmod(math.floor(abs(time_min) + 1e-6), 60)
    return f"{'−' if time_min < 0 else ''}{hours} h {minutes:02d}"


def calendar(experiment: Experiment, time_min: float) -> str:
    """The date and time in the experiment's zone, or in UTC."""
    time: datetime = Timetable.of(experiment).time_at(time_min)
    return f"{time.astimezone(ZoneInfo(experiment.timezone or 'UTC')):%Y-%m-%d %H:%M %Z}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def state_title(state: State) -> str:
    words = state.channel.replace("_", " ")
    return words.capitalize() if words.islower() else words


def state_unit(state: State) -> str:
    return "g/L" if state.concentration else ""


def strain_name(condition: Condition) -> str:
    strain = condition.strain
    return strain if isinstance(strain, str) else f"own priors over {strain.base}"
