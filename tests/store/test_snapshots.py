"""What a cycle is given. A stand-in result sets the window, so that no solver is needed."""

import math
from datetime import timedelta

import asyncpg
import pytest

from pulsefeed.cycle.decisions import CycleResult, ReactorDecision
from pulsefeed.experiment.pulses import Pulse
from pulsefeed.experiment.records import Dose, Event
from pulsefeed.models import parse_experiment
from pulsefeed.store import operators, pulses
from pulsefeed.store.cycles import CycleInputs, StoredCycle, load_cycle, store_cycle
from pulsefeed.store.errors import SetupError
from pulsefeed.store.experiments import create_experiment, load_experiment, set_clock
from pulsefeed.store.log import Motive
from pulsefeed.store.snapshots import Recent, recall_snapshot, take_snapshot
from tests.support.runs import START, experiment

WINDOW_MIN = 15
MEASUREMENT = (
    "INSERT INTO measurements (experiment, reactor, channel, time, value) "
    "VALUES ('run', $1, $2, $3, $4) RETURNING id"
)
EVENT = "INSERT INTO events (experiment, reactor, time, kind, volume_ul) VALUES ('run',$1,$2,$3,$4)"


def at(minutes):
    return START + timedelta(minutes=minutes)


def plain(snapshot):
    """It, in a form that compares by value."""
    histories = {
        reactor: (
            [(c, s.time_min.tolist(), s.value.tolist()) for c, s in history.measurements.items()],
            history.events,
            history.doses,
        )
        for reactor, history in snapshot.histories.items()
    }
    return vars(snapshot) | {"histories": histories}


class Bench:
    def __init__(self, engine, handler):
        self.engine, self.handler, self.recent, self.snapshots = engine, handler, None, []

    async def measure(self, minutes, value, reactor="A1", channel="biomass"):
        return await self.handler.fetchval(MEASUREMENT, reactor, channel, at(minutes), value)

    async def do(self, action, *arguments, **options):
        async with self.engine.begin() as connection:
            stored = await load_experiment(connection, "run")
            return await action(connection, stored, *arguments, **options)

    async def cycle(self, slot, *, crash=False):
        async with self.engine.begin() as connection:
            await set_clock(connection, "run", at(10 * slot - 2))
        snapshot = await self.do(take_snapshot, slot, self.recent)
        if not crash:
            decisions = {r: ReactorDecision(r, notes={"most": math.inf}) for r in ("A1", "A2")}
            from_min = max(snapshot.now_min - WINDOW_MIN, 0)
            result = CycleResult(slot, snapshot.now_min, decisions, {"A1": b"\0\xff"}, from_min)
            before = snapshot.previous.slot if snapshot.previous else 0
            inputs = CycleInputs(before, snapshot.standings, sorted(snapshot.revised), {})
            await self.do(store_cycle, StoredCycle(inputs, result))
            self.recent = Recent.after(StoredCycle(inputs, result), snapshot)
            self.snapshots.append(snapshot)
        return snapshot

    async def void(self, row_id):
        await self.do(operators.void, Motive("test", ""), {"measurements": [row_id], "events": []})


@pytest.fixture
async def bench(engine, database_url):
    """After each test, every cycle must be recalled from the database exactly as it was given."""
    async with engine.begin() as connection:
        await create_experiment(connection, parse_experiment(experiment(name="run")))
    bench = Bench(engine, await asyncpg.connect(database_url))
    yield bench
    await bench.handler.close()
    for snapshot in bench.snapshots:
        recalled = await bench.do(recall_snapshot, await bench.do(load_cycle, snapshot.slot))
        assert plain(recalled) == plain(snapshot)


def assays(snapshot, reactor="A1"):
    series = snapshot.histories[reactor].series("biomass")
    return list(zip(series.time_min.tolist(), series.value.tolist(), strict=True))


async def test_a_row_counts_from_the_first_cycle_after_its_commit(bench, database_url):
    slow = await asyncpg.connect(database_url)
    async with slow.transaction():
        await slow.execute(MEASUREMENT, "A1", "biomass", at(1), 1.0)  # it has the lower id
        await bench.measure(2, 2.0)
        assert assays(await bench.cycle(1)) == [(2, 2.0)]
    await slow.close()
    assert assays(await bench.cycle(2)) == [(1, 1.0), (2, 2.0)]


async def test_histories_are_ordered_by_content_and_not_by_arrival(bench):
    for minutes, value in ((5, 2.0), (1 / 3, 9.0), (5, 1.0)):
        await bench.measure(minutes, value)
    for kind in ("medium", "sample", "acid"):
        await bench.handler.execute(EVENT, "A1", at(5), kind, 10)
    snapshot = await bench.cycle(1)
    assert assays(snapshot) == [(1 / 3, 9.0), (5, 1.0), (5, 2.0)]
    assert snapshot.histories["A1"].events == tuple(
        Event(5, k, 10) for k in ("sample", "acid", "medium")
    )
    assert snapshot.standings["A1"].net_added_ul == 10


async def test_only_the_window_is_given_until_something_older_arrives(bench):
    for minutes in (1, 13, 20):
        await bench.measure(minutes, 1.0)
    await bench.cycle(3)
    await bench.measure(2, 7.0, "A2", "ph")
    snapshot = await bench.cycle(4)
    assert (assays(snapshot), snapshot.revised) == ([(13, 1.0), (20, 1.0)], set())
    await bench.measure(2, 3.0, "A2")
    snapshot = await bench.cycle(5)
    assert (len(assays(snapshot)), assays(snapshot, "A2"), snapshot.revised) == (
        3,
        [(2, 3.0)],
        {"A2"},
    )
    assert (await bench.cycle(6)).revised == set()


async def test_a_void_takes_a_row_out_and_revises_only_if_it_is_behind_the_window(bench):
    old, recent = await bench.measure(1, 1.0), await bench.measure(27, 2.0)
    await bench.cycle(3)
    await bench.void(recent)
    snapshot = await bench.cycle(4)
    assert (assays(snapshot), snapshot.revised) == ([], set())
    await bench.void(old)
    snapshot = await bench.cycle(5)
    assert (assays(snapshot), snapshot.revised) == ([], {"A1"})


async def test_what_a_crashed_cycle_saw_is_news_to_the_next(bench):
    await bench.cycle(3)
    await bench.measure(1, 1.0)
    await bench.measure(30, 2.0, "A2")
    await bench.cycle(4, crash=True)
    snapshot = await bench.cycle(5)
    assert (assays(snapshot), assays(snapshot, "A2")) == ([(1, 1.0)], [(30, 2.0)])
    assert snapshot.revised == {"A1"}


async def test_a_claimed_pulse_is_unconfirmed_until_the_clock_reaches_its_acknowledgement(bench):
    await bench.cycle(1)
    both = dict.fromkeys(("A1", "A2"), Pulse(10, "mpc", ""))
    await bench.do(pulses.publish_pulses, 1, both, push=True)
    first, second = await bench.do(pulses.find_pulses)
    await bench.do(pulses.acknowledge_pulses, [pulses.Acknowledgement(first.id, at(19), 9.5)])
    snapshot = await bench.cycle(2)
    assert snapshot.histories["A1"].doses == (Dose(10, 10, confirmed=False),)
    snapshot = await bench.cycle(3)
    assert snapshot.histories["A1"].doses == (Dose(19, 9.5),)
    assert [standing.fed_ul for standing in snapshot.standings.values()] == [9.5, 10]
    await bench.do(pulses.acknowledge_pulses, [pulses.Acknowledgement(second.id, at(10), 0)])
    snapshot = await bench.cycle(4)
    assert (snapshot.histories["A2"].doses, snapshot.standings["A2"].fed_ul) == ((), 0)
    assert snapshot.revised == {"A2"}


async def test_an_induction_moved_behind_the_window_revises(bench):
    await bench.cycle(3)
    for reactor, minutes in (("A1", 5), ("A2", 100)):
        change = {"induction_min": minutes}
        await bench.do(operators.change_reactors, "settings", Motive("test", ""), [reactor], change)
    assert (await bench.cycle(4)).revised == {"A1"}


async def test_a_cycle_in_an_unknown_format_is_not_misread(bench):
    await bench.cycle(1)
    bench.snapshots.clear()
    await bench.handler.execute("UPDATE cycles SET format = 99")
    with pytest.raises(SetupError, match="format 99"):
        await bench.do(load_cycle, 1)
