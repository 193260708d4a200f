"""Whole cycles through the service: their speed, and how it holds with more reactors and hours."""

from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.live import WORKERS, Cycle, timed_cycles
from benchmarks.mpc import AS_IN_THE_PAPER, duels
from benchmarks.recording import feeding_cycles
from benchmarks.rival import PAPER, TUNED
from benchmarks.table import Row, ms
from pulsefeed.experiment.settings import Experiment
from pulsefeed.simulator.design import ROWS, paper_condition, paper_experiment

# All but the slowest cultures are fed by then, and plans are at their longest.
EARLY_FEEDING = range(27, 32)
LATE_BATCH_MIN = 220  # the cycles before are left out where only later ones are measured


def cycle() -> Iterator[Row]:
    """A cycle for 24 reactors against do-mpc's 24 solves, and against the bare kernels."""
    recorded = feeding_cycles()
    cycles = timed_cycles(paper_experiment(), range(min(recorded), max(recorded) + 1))
    ours = np.percentile([one.seconds for one in cycles], 95)
    tuned, paper = (
        24 / WORKERS * np.mean([duel.theirs.seconds for some in duels(set_up) for duel in some])
        for set_up in (TUNED, PAPER)
    )
    yield Row(
        "A cycle for 24 reactors, 95th percentile",
        f"{tuned / ours:.1f}× faster ({ms(ours)}; do-mpc's 24 solves {tuned:.2f} s)",
        "25× or more",
        tuned / ours >= 25,
    )
    yield Row(AS_IN_THE_PAPER, f"{paper / ours:.1f}× faster ({paper:.2f} s)")
    yield Row("  in seconds", f"{ours:.2f} s", "about 0.3 s (0.33 at most)", ours <= 0.33)
    whole, mhe, mpc = (np.mean(parts) for parts in _parts(cycles))
    yield Row(
        "The mean cycle, by part",
        f"{ms(whole)}: MHE {ms(mhe / WORKERS)}, MPC {ms(mpc / WORKERS)}, "
        f"the rest {ms(whole - (mhe + mpc) / WORKERS)}",
    )
    kernel_s = np.mean([one.kernel_s for one in recorded.values()])
    here_s = np.mean([one.total_s for one in recorded.values()])
    yield Row(
        "The mean cycle against the bare kernels",
        f"{whole * WORKERS / kernel_s:.1f}× ({ms(kernel_s / WORKERS)} a core); "
        f"in one process {here_s / kernel_s:.1f}× ({ms(here_s)})",
    )


def reactors() -> Iterator[Row]:
    """240 reactors against 24."""
    conditions = [
        paper_condition(row)
        | {"name": f"{row}{plate}", "reactors": [f"{row}{plate}-{i}" for i in "123"]}
        for plate in range(10)
        for row in ROWS
    ]
    few = _fed_cycles(paper_experiment(conditions=conditions[: len(ROWS)]), EARLY_FEEDING)
    many = _fed_cycles(paper_experiment(conditions=conditions), EARLY_FEEDING)
    few_s, many_s = (np.mean(_parts(cycles)[0]) for cycles in (few, many))
    plans = sum(one.planned for one in many) / sum(one.planned for one in few)
    yield Row(
        "240 reactors against 24",
        f"{many_s / few_s:.1f}× the time ({many_s:.2f} s; {ms(few_s)}) for {plans:.1f}× the plans",
        "11× at most",
        many_s / few_s <= 11,
    )
    few_gb, many_gb = (max(one.memory_gb for one in cycles) for cycles in (few, many))
    measured = f"{many_gb:.2f} GB ({few_gb:.2f} GB for 24)"
    yield Row("Memory for 240 reactors", measured, "under 2 GB", many_gb < 2)


def age() -> Iterator[Row]:
    """A cycle at hour 72 against one at hour 8."""
    experiment = paper_experiment("A", duration_min=80 * 60)
    hour_8, hour_72 = range(43, 55), range(427, 439)
    cycles = _fed_cycles(experiment, [*hour_8, *hour_72])
    early, late = (np.median(_parts(some), axis=1) for some in (cycles[:12], cycles[12:]))
    yield Row(
        "A cycle at hour 72 against hour 8",
        f"{late[0] / early[0]:.2f}× the time ({ms(late[0])}; {ms(early[0])})",
        "1.5× at most",
        late[0] / early[0] <= 1.5,
    )
    # Plans shorten as a run goes on, which would hide a fit that slows down.
    yield Row("  for the MHE alone", f"{late[1] / early[1]:.2f}× the time")


def polling() -> Iterator[Row]:
    """Polling for pulses during a cycle, against the idle service."""
    cycles = timed_cycles(paper_experiment(), range(25, 49), polling=True, from_min=LATE_BATCH_MIN)
    idle = np.median([seconds for one in cycles for seconds in one.idle_polls_s])
    polls = [seconds for one in cycles for seconds in one.busy_polls_s]
    busy = np.percentile(polls, 99)
    yield Row(
        "Polling during a cycle, 99th percentile",
        f"{busy / idle:.1f}× the idle median ({ms(busy)}; {ms(idle)}; {len(polls)} polls)",
        "5× at most, or 50 ms",
        busy <= max(5 * idle, 0.05),
    )


def _fed_cycles(experiment: Experiment, slots: Sequence[int]) -> list[Cycle]:
    cycles = timed_cycles(experiment, slots, from_min=LATE_BATCH_MIN)
    planned, count = [one.planned for one in cycles], len(experiment.reactors)
    if np.mean(planned) < 0.95 * count:
        raise RuntimeError(f"the cycles planned {planned} of {count} reactors: too few to compare")
    return cycles


def _parts(cycles: Sequence[Cycle]) -> np.ndarray:
    return np.array([(one.seconds, one.mhe_s, one.mpc_s) for one in cycles]).T
