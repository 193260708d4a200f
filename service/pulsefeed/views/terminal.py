"""The plate for a terminal, from the API's answers. No text is ever read as markup."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from pulsefeed.experiment.alarms import ADVICE
from pulsefeed.experiment.settings import Experiment
from pulsefeed.experiment.slots import Timetable
from pulsefeed.models.registry import installed_models
from pulsefeed.views.plate import layout
from pulsefeed.views.wording import PHASES, elapsed, number

Answer = Mapping[str, Any]

_WELL_WIDTH = 13  # with its padding and its rule, so that six wells fit 80 columns


def plate_in_text(
    experiment: Experiment, status: Answer, open_pulses: list[Answer], width: int
) -> Iterator[RenderableType]:
    now = datetime.fromisoformat(status["now"])
    next_ul = {
        pulse["reactor"]: pulse["volume_ul"]
        for pulse in open_pulses
        if datetime.fromisoformat(pulse["expires"]) > now
    }
    biomass_key = _biomass_key(experiment)
    wells = {
        reactor["reactor"]: _well(reactor, biomass_key, next_ul.get(reactor["reactor"]))
        for reactor in status["reactors"]
    }
    yield Text(f"{experiment.name}: {_clock(experiment, status)}", style="bold")
    yield _grid(experiment, wells, width)
    yield Text("Biomass and true DOT as estimated at the last cycle; → a pulse on its way.", "dim")
    raised: dict[str, list[str]] = {}
    for reactor in status["reactors"]:
        for alarm in reactor["alarms"]:
            line = f"! {reactor['reactor']}, {alarm['code']}: {alarm['message']}"
            raised.setdefault(alarm["code"], []).append(line)
    for code, lines in raised.items():
        yield Text("\n".join(["", *lines]), style="bold red")
        yield Text(ADVICE.get(code, ""))


def _biomass_key(experiment: Experiment) -> str:
    """The service may have a model that is not installed here."""
    model = installed_models().get(experiment.model)
    state = model.state_with("biomass") if model else None
    return state.key if state else "biomass_g_per_l"


def _clock(experiment: Experiment, status: Answer) -> str:
    timetable = Timetable.of(experiment)
    now_min, end_min = (
        timetable.minutes_at(datetime.fromisoformat(status[key])) for key in ("now", "end")
    )
    if status["state"] == "finished":
        return f"finished after {elapsed(max(end_min, 0))}"
    if status["state"] == "scheduled":
        return f"starts in {elapsed(-now_min)}"
    clock = f"{status['state']}, {elapsed(now_min)} of {elapsed(end_min)}"
    if status["last_slot"] >= timetable.closing_slot:
        return clock
    in_min = timetable.cycle_min(status["last_slot"] + 1) - now_min
    when = "next cycle in" if in_min > 0 else "a cycle has been due for"
    return f"{clock}, {when} {abs(in_min):.1f} min"


def _well(reactor: Answer, biomass_key: str, next_ul: float | None) -> Text:
    well = Text.assemble((reactor["reactor"], "bold"), " ", PHASES[reactor["phase"]])
    if estimate := reactor["estimate"]:
        well.append(f"\n{number(estimate.get(biomass_key, {}).get('value'))} g/L")
        well.append(f"\nDOT {estimate['dot_percent']['value']:z.0f}%")
    if next_ul is not None:
        well.append(f"\n→ {next_ul:g} µL")
    if reactor["paused"]:
        well.append("\nPAUSED", style="bold yellow")
    if reactor["alarms"]:
        well.append("\n! ALARM", style="bold red")
    return well


def _grid(experiment: Experiment, wells: Mapping[str, Text], width: int) -> Table:
    columns, places = layout(experiment)
    room = max((width - 1) // _WELL_WIDTH, 1)
    columns = max(fewer for fewer in range(1, room + 1) if columns % fewer == 0)
    grid = Table(box=box.SQUARE, show_header=False, show_lines=True)
    for _ in range(columns):
        grid.add_column(overflow="fold")
    for first in range(0, len(places), columns):
        grid.add_row(*(wells[name] if name else Text() for name in places[first : first + columns]))
    return grid
