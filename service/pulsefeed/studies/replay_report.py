"""A replay as tables and as a page."""

from dataclasses import replace

import numpy as np

from pulsefeed.experiment.records import Series
from pulsefeed.experiment.slots import Timetable
from pulsefeed.studies.replay import Replay
from pulsefeed.views.record import RunRecord
from pulsefeed.views.report import render_report
from pulsefeed.views.tables import Table
from pulsefeed.views.wording import NOTHING


def summary_table(replayed: Replay) -> Table:
    def error(reactors: tuple[str, ...]) -> str:
        share = replayed.biomass_error(reactors)
        return NOTHING if share is None else f"{share:.1%}"

    rows = []
    for name in replayed.experiment.reactors:
        batch_end_min = replayed.cycles[-1].decisions[name].batch_end_min
        fed_ul = sum(e.volume_ul for e in replayed.histories[name].events if e.kind == "glucose")
        rows.append(
            [
                name,
                error((name,)),
                NOTHING if batch_end_min is None else f"{batch_end_min:.0f}",
                f"{fed_ul:.0f}",
                f"{advice(replayed, name).value.sum():.0f}",
            ]
        )
    if len(rows) > 1:
        rows.append(["All", error(replayed.experiment.reactors), "", "", ""])
    return Table(
        f"Replay of {replayed.experiment.name}",
        ["Reactor", "Biomass forecast error", "Batch end, min", "Fed, µL", "Would have fed, µL"],
        rows,
        "The error is the mean from the third assay on. Each pulse that the controller would have "
        "fed is planned from what had really been fed until then.",
    )


def forecast_table(replayed: Replay) -> Table:
    return Table(
        "Assays and their forecasts",
        ["Reactor", "Channel", "Minute", "Measured", "Forecast"],
        [
            [f.reactor, f.channel, f"{f.time_min:.0f}", f"{f.measured:.3f}", f"{f.forecast:.3f}"]
            for f in replayed.forecasts
        ],
        "Each forecast is from the last cycle before the sample was drawn.",
    )


def advice(replayed: Replay, reactor: str) -> Series:
    """What the controller would have fed, in µL."""
    due_min = Timetable.of(replayed.experiment).due_min
    pulses = [(cycle.slot, cycle.decisions[reactor].pulse) for cycle in replayed.cycles]
    return _series([(due_min(slot), pulse.volume_ul) for slot, pulse in pulses if pulse])


def replay_page(replayed: Replay) -> str:
    run = RunRecord.from_cycles(replayed.experiment, replayed.histories, replayed.cycles)
    reactors = {}
    for name, record in run.reactors.items():
        points: dict[str, list[tuple[float, float]]] = {}
        for one in replayed.forecasts:
            if one.reactor == name:
                points.setdefault(one.channel, []).append((one.time_min, one.forecast))
        forecasts = {channel: _series(pairs) for channel, pairs in points.items()}
        reactors[name] = replace(
            record, assay_forecasts=forecasts, advised_ul=advice(replayed, name)
        )
    return render_report(replace(run, reactors=reactors), "Replay", [summary_table(replayed)])


def _series(pairs: list[tuple[float, float]]) -> Series:
    return Series(*np.array(pairs, float).reshape(-1, 2).T)
