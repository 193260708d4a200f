"""The state of each unfinished experiment as metrics, read from the database at every scrape."""

from collections import Counter
from collections.abc import Iterable
from itertools import product
from typing import get_args

from prometheus_client.core import GaugeMetricFamily, Metric
from sqlalchemy.ext.asyncio import AsyncConnection

from pulsefeed.cycle.decisions import Estimate
from pulsefeed.experiment.alarms import ADVICE
from pulsefeed.experiment.pulses import PulseSource, PulseState
from pulsefeed.models.registry import installed_models
from pulsefeed.store.alarms import raised_alarms
from pulsefeed.store.cycles import load_decisions
from pulsefeed.store.experiments import StoredExperiment, list_experiments
from pulsefeed.store.listings import latest_measurements, pulse_counts
from pulsefeed.store.pulses import find_pulses
from pulsefeed.store.standings import read_standings
from pulsefeed.store.tables import pulses

MEANINGS = {
    "database_up": "1 if the database answered this scrape.",
    "scheduler_up": "1 if the scheduler is working.",
    "experiments": "Experiments that have not finished.",
    "cycle_overdue_seconds": "How long the next cycle has been due, or 0.",
    "pulses": "Pulses of the run so far.",
    "alarms": "Reactors that have this alarm.",
    "data_age_seconds": "The age of the latest usable measurement.",
    "reactor_alarm": "1, for as long as the alarm is raised.",
    "reactor_paused": "1 if an operator has paused the reactor.",
    "reactor_dot_percent": "The probe's latest reading.",
    "reactor_dot_estimate_percent": "The estimated true DOT at the last cycle.",
    "reactor_dot_bound_percent": "The lower bound on the DOT.",
    "reactor_dot_margin_percent": "The lowest estimated true DOT in the last interval, less the "
    "bound.",
    "reactor_estimate_grams_per_liter": "An estimated concentration at the last cycle.",
    "reactor_estimate_sd_grams_per_liter": "The standard deviation of that estimate.",
    "reactor_pulse_liters": "The pulse of the last cycle, or 0.",
    "reactor_fed_liters": "All feed so far, unconfirmed pulses included.",
}
_LITERS_PER_UL = 1e-6


class Gauges:
    """The values of one scrape. Nothing is kept, so what has finished drops out."""

    def __init__(self) -> None:
        self._families = {n: GaugeMetricFamily(f"pulsefeed_{n}", m) for n, m in MEANINGS.items()}

    def set(self, name: str, value: float, **labels: str) -> None:
        self._families[name].add_sample(f"pulsefeed_{name}", labels, float(value))

    def collect(self) -> Iterable[Metric]:
        return self._families.values()

    async def read_experiments(self, connection: AsyncConnection) -> None:
        still_open = await list_experiments(connection, open_only=True)
        unfinished = [stored for stored in still_open if not stored.finished]
        self.set("experiments", len(unfinished))
        for stored in unfinished:
            await self._read_experiment(connection, stored)
            if stored.settings.model in installed_models():
                await self._read_reactors(connection, stored)

    async def _read_experiment(self, connection: AsyncConnection, stored: StoredExperiment) -> None:
        overdue_min = stored.now_min - stored.timetable.cycle_min(stored.last_slot + 1)
        self.set("cycle_overdue_seconds", max(60 * overdue_min, 0), experiment=stored.name)
        counts = await pulse_counts(connection, stored)
        for state, source in product(get_args(PulseState), get_args(PulseSource)):
            count = counts.get((state, source), 0)
            self.set("pulses", count, experiment=stored.name, state=state, source=source)

    async def _read_reactors(self, connection: AsyncConnection, stored: StoredExperiment) -> None:
        labels = {
            reactor: {"experiment": stored.name, "condition": condition.name, "reactor": reactor}
            for condition in stored.settings.conditions
            for reactor in condition.reactors
        }
        raised = await raised_alarms(connection, stored.name)
        codes = Counter(alarm.code for alarms in raised.values() for alarm in alarms)
        for code in ADVICE:
            self.set("alarms", codes[code], experiment=stored.name, code=code)
        for reactor, channel, time, value in await latest_measurements(connection, stored):
            age_s = (stored.now - time).total_seconds()
            self.set("data_age_seconds", age_s, **labels[reactor], channel=channel)
            if channel == "dot":
                self.set("reactor_dot_percent", value, **labels[reactor])
        latest = await find_pulses(connection, stored, pulses.c.slot == stored.last_slot)
        pulse_ul = {pulse.reactor: pulse.volume_ul for pulse in latest}
        decisions = await load_decisions(connection, stored, plans=False)
        for reactor, standing in (await read_standings(connection, stored)).items():
            its = labels[reactor]
            self.set("reactor_paused", standing.paused, **its)
            self.set("reactor_dot_bound_percent", standing.dot_min_percent, **its)
            self.set("reactor_pulse_liters", pulse_ul.get(reactor, 0) * _LITERS_PER_UL, **its)
            self.set("reactor_fed_liters", standing.fed_ul * _LITERS_PER_UL, **its)
            for alarm in raised.get(reactor, ()):
                self.set("reactor_alarm", 1, **its, code=alarm.code)
            if estimate := decisions[reactor].estimate:
                self._set_estimate(estimate, standing.dot_min_percent, its)

    def _set_estimate(self, estimate: Estimate, bound_percent: float, its: dict[str, str]) -> None:
        dot_percent = estimate.states["dot_percent"].value
        lowest_percent = min([dot_percent, *estimate.recent_dot.values.get("dot_percent", ())])
        self.set("reactor_dot_estimate_percent", dot_percent, **its)
        self.set("reactor_dot_margin_percent", lowest_percent - bound_percent, **its)
        for key, quantity in estimate.states.items():
            if (channel := key.removesuffix("_g_per_l")) != key:
                self.set("reactor_estimate_grams_per_liter", quantity.value, **its, channel=channel)
                self.set("reactor_estimate_sd_grams_per_liter", quantity.sd, **its, channel=channel)
