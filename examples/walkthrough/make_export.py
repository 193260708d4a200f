"""Makes probes.csv and robot_log.csv: a simulated run, written as a lab's software might.

Three reactors of the paper's strain II, with mismatch, fed exponentially in the rough lab.
"""

from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

from pulsefeed.experiment.records import History
from pulsefeed.simulator.design import paper_experiment
from pulsefeed.simulator.labs import LABS
from pulsefeed.studies.campaign import run_campaign

START = datetime.fromisoformat("2026-11-03 08:00")
G_PER_L_PER_OD, OD_DILUTION, GLUCOSE_LIMIT_G_PER_L = 0.37, 20, 0.02
SIGNALS = {"sample": "Sample", "medium": "Top-up", "acid": "Acid", "base": "Base"}


def stamp(time_min: float) -> str:
    return f"{START + timedelta(seconds=round(60 * time_min)):%d.%m.%Y %H:%M:%S}"


def number(value: float, digits: int) -> str:
    return f"{value:.{digits}f}".replace(".", ",")


def log_entries(history: History) -> Iterator[tuple[float, str, str, object]]:
    """Time, signal, value and dilution."""
    for channel, series in history.measurements.items():
        for time_min, value in zip(series.time_min, series.value, strict=True):
            if channel == "biomass":
                od = value / G_PER_L_PER_OD / OD_DILUTION
                yield time_min, "OD600", number(od, 4), OD_DILUTION
            elif channel == "glucose" and value < GLUCOSE_LIMIT_G_PER_L:
                yield time_min, "Glucose", f"<{number(GLUCOSE_LIMIT_G_PER_L, 2)}", 1
            elif channel == "product":
                yield time_min, "Titre", number(1000 * value, 1), 1
            elif channel in ("glucose", "acetate"):
                yield time_min, channel.title(), number(value, 3), 1
    for event in history.events:
        if event.kind == "stirrer":
            yield event.time_min, "Stirrer", f"{event.rpm:g}", ""
        elif event.kind == "inducer":
            yield event.time_min, "IPTG", "0", ""
        else:
            yield event.time_min, SIGNALS[event.kind], number(event.volume_ul, 1), ""
    total_ul = 0.0
    for dose in history.doses:
        total_ul += dose.volume_ul
        yield dose.time_min, "Feed total", number(total_ul, 1), ""


def main() -> None:
    experiment = paper_experiment("E", strategy="exponential")
    histories = run_campaign(experiment, LABS["rough"], seed=1).histories
    wells = dict(zip(("A1", "B1", "C1"), histories.values(), strict=True))
    probes: dict[float, dict[str, str]] = {}
    for well, history in wells.items():
        dot = history.series("dot")
        for time_min, value in zip(dot.time_min, dot.value, strict=True):
            probes.setdefault(time_min, {})[well] = number(value, 1)
    lines = ["Oxygen reader, block 1", "", ";".join(["Time", *(f"pO2 {well}" for well in wells)])]
    for time_min, readings in sorted(probes.items()):
        lines.append(";".join([stamp(time_min), *(readings.get(well, "") for well in wells)]))
    Path(__file__).with_name("probes.csv").write_text("\n".join(lines) + "\n")
    entries = sorted(
        (time_min, position, *rest)
        for position, history in enumerate(wells.values(), 1)
        for time_min, *rest in log_entries(history)
    )
    lines = ["Time;Position;Signal;Value;Dilution"]
    lines += [";".join(map(str, (stamp(time_min), *rest))) for time_min, *rest in entries]
    Path(__file__).with_name("robot_log.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
