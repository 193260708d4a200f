"""What every study shares: a way to run its campaigns, and the form of its findings."""

import csv
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypeVar

from matplotlib.figure import Figure

from pulsefeed.experiment.settings import Experiment
from pulsefeed.simulator.design import paper_experiment
from pulsefeed.studies.plots import save_figure
from pulsefeed.studies.pools import Pool, Progress, run_all
from pulsefeed.views.tables import Table

Key = TypeVar("Key", bound=Hashable)
Result = TypeVar("Result")


@dataclass(frozen=True)
class Findings:
    table: Table
    figure: Figure

    def write(self, folder: Path, name: str) -> tuple[Path, Path]:
        table_file, figure_file = folder / f"{name}.csv", folder / f"{name}.png"
        with table_file.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([self.table.header, *self.table.rows])
        save_figure(self.figure, figure_file)
        return table_file, figure_file


@dataclass(frozen=True)
class Runner:
    pool: Pool
    seeds: Sequence[int]
    progress: Progress | None = None
    solver: Literal["shooting", "collocation"] | None = None
    """In place of the `paper` preset's own."""

    def as_in_the_paper(self, rows: str, replicates: int = 3, **keys: Any) -> Experiment:
        control = keys.pop("control", {}) | ({"solver": self.solver} if self.solver else {})
        return paper_experiment(rows, replicates, preset="paper", control=control, **keys)

    def each_seed(self, arms: Mapping[Key, Callable[[int], Result]]) -> dict[Key, list[Result]]:
        """Each arm's result for each seed. An arm should send back only what its study needs."""
        jobs = [partial(arm, seed) for arm in arms.values() for seed in self.seeds]
        results = iter(run_all(jobs, self.pool, self.progress))
        return {key: [next(results) for _ in self.seeds] for key in arms}

    @property
    def seeds_used(self) -> str:
        if len(self.seeds) == 1:
            return f"One campaign, seed {self.seeds[0]}."
        return f"{len(self.seeds)} campaigns, seeds {self.seeds[0]} to {self.seeds[-1]}."
