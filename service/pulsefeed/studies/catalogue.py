"""The studies by name."""

from collections.abc import Callable
from dataclasses import dataclass

from pulsefeed.studies import estimation, feeding
from pulsefeed.studies.robustness import robustness
from pulsefeed.studies.study import Findings


@dataclass(frozen=True)
class Study:
    run: Callable[..., Findings]
    campaigns: int = 10
    first_seed: int = 0


STUDIES = {
    "groupings": Study(estimation.groupings),
    "identifiability": Study(estimation.identifiability),
    "dot-bound": Study(feeding.dot_bound),
    "inoculum": Study(feeding.inoculum),
    "strains": Study(feeding.strains),
    "horizons": Study(feeding.horizons),
    "trajectories": Study(feeding.trajectories, campaigns=1),
    # Seeds from 3000 on are held out: nothing may be tuned on them.
    "robustness": Study(robustness, first_seed=3000),
}
