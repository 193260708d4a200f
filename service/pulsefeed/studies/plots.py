"""The look of the studies' figures. They are drawn without pyplot, so they need no display."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pulsefeed.experiment.records import History
from pulsefeed.simulator.truth import Truth

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#666666"

_DIP_SPAN_MIN = 10.0  # from one pulse to the next

COURSE_PANELS = {
    "biomass": "Biomass, g/L",
    "glucose": "Glucose, g/L",
    "acetate": "Acetate, g/L",
    "product": "Product, g/L",
    "dot": "Lowest true DOT, %",
    "pulses": "Pulse, µL",
}


def grid(
    rows: int, columns: int, panel_inches: tuple[float, float], **sharing: Any
) -> tuple[Figure, Any]:
    """A figure, and its axes by row and column."""
    width, height = panel_inches
    figure = Figure((width * columns, height * rows + 0.7), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **sharing)
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=9)
        panel.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        panel.grid(color="#ebebeb")
        panel.set_axisbelow(True)
    return figure, axes


def draw_course(panels: Any, truth: Truth, history: History, colour: str, label: str = "") -> None:
    """One E. coli reactor on `COURSE_PANELS`: the truth as lines, and its assays as points."""
    *assayed, dot, pulses = panels
    hours = truth.time_min / 60
    for panel, channel in zip(assayed, COURSE_PANELS, strict=False):
        panel.plot(hours, truth.values[f"{channel}_g_per_l"], color=colour, lw=1.1, label=label)
        assays = history.series(channel)
        panel.plot(assays.time_min / 60, assays.value, "o", color=colour, ms=3, mfc="white")
    edges_min = np.arange(0, truth.time_min[-1] + 1, _DIP_SPAN_MIN)
    dot.stairs(truth.dips_percent(edges_min), edges_min / 60, baseline=None, color=colour, lw=1.1)
    dot.axhline(truth.script.condition.dot_min_percent, color=colour, lw=1, ls="--")
    dose_hours = [dose.time_min / 60 for dose in truth.doses]
    pulses.plot(
        dose_hours, [dose.volume_ul for dose in truth.doses], ".-", color=colour, lw=0.7, ms=4
    )


def legend_above(figure: Figure, panel: Any) -> None:
    handles, labels = panel.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), frameon=False)


def save_figure(figure: Figure, file: Path) -> None:
    figure.savefig(file, dpi=120)
