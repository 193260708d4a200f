"""The paper's experiment: eight conditions in triplicate, for eleven hours."""

from datetime import UTC, datetime
from itertools import product
from typing import Any

from pulsefeed.experiment.settings import Experiment
from pulsefeed.models import parse_experiment

ROWS = "ABCDEFGH"

# The paper's table prints biomass and glucose in each other's column.
_INOCULA = ((0.25, 3.55), (0.16, 2.86))
_FACTORS = dict(zip(ROWS, product(("I", "II"), _INOCULA, (20, 10)), strict=True))


def paper_condition(row: str, replicates: int = 3) -> dict[str, Any]:
    strain, (biomass, glucose), dot_min_percent = _FACTORS[row]
    return {
        "name": row,
        "reactors": [f"{row}{column + 1}" for column in range(replicates)],
        "strain": strain,
        "dot_min_percent": dot_min_percent,
        "induction_min": 540,
        "initial": {"biomass_g_per_l": biomass, "glucose_g_per_l": glucose, "volume_ml": 10},
    }


def paper_experiment(rows: str = ROWS, replicates: int = 3, **keys: Any) -> Experiment:
    """Those rows of the paper's design. `keys` replace the experiment's own."""
    return parse_experiment(
        {
            "name": "paper",
            "start": "2027-03-01T08:00:00Z",
            "duration_min": 660,
            "clock": "external",
            "conditions": [paper_condition(row, replicates) for row in rows],
        }
        | keys
    )


def paper_experiment_now(name: str | None = None) -> Experiment:
    """The whole design, dated from this minute, and by default named after this second."""
    now = datetime.now(UTC)
    start = now.replace(second=0, microsecond=0)
    return paper_experiment(name=name or f"paper-{now:%Y%m%d-%H%M%S}", start=start)
