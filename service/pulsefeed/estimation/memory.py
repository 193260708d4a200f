"""What one fit hands to the next, and its stored form."""

import json
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Self

import numpy as np

from pulsefeed.estimation.arrival import Arrival
from pulsefeed.experiment.records import History

_FORMAT = 1


@dataclass(frozen=True)
class ReactorMemory:
    disturbances: dict[str, float] = field(default_factory=dict)
    """The fitted size of each disturbance in the window, as a warm start."""
    dose_delays_min: dict[str, float | None] = field(default_factory=dict)
    """For doses that the probe saw late, or not at all (None). By `time_key`."""
    dot_sd_scale: float = 1.0
    drift_factors: dict[str, float] = field(default_factory=dict)
    stirrer_rpm: float | None = None
    """At the window's start."""
    induction_min: float | None = None
    """As the arrival cost took it."""
    reports_left_behind: int = 0
    """How many assays and events the arrival cost stands for."""


@dataclass(frozen=True)
class GroupMemory:
    arrival: Arrival
    reactors: list[ReactorMemory]
    fitted_until_min: float = 0.0

    def to_bytes(self) -> bytes:
        """A line of JSON, then the arrival cost's numbers."""
        arrival = self.arrival
        head = {
            "format": _FORMAT,
            "size": len(arrival.mean),
            "time_min": arrival.time_min,
            "fitted_until_min": self.fitted_until_min,
            "reactors": [vars(reactor) for reactor in self.reactors],
        }
        lower = arrival.root[np.tri(len(arrival.mean), dtype=bool)]
        numbers = np.concatenate((arrival.mean, arrival.guess, lower)).astype("<f8")
        return json.dumps(head).encode() + b"\n" + numbers.tobytes()

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self:
        line, _, body = stored.partition(b"\n")
        head = json.loads(line)
        if head["format"] != _FORMAT:
            raise ValueError(f"the stored fit has format {head['format']}, from a later release")
        size, numbers = head["size"], np.frombuffer(body, "<f8").astype(float)
        root = np.zeros((size, size))
        root[np.tri(size, dtype=bool)] = numbers[2 * size :]
        arrival = Arrival(head["time_min"], numbers[:size], root, numbers[size : 2 * size])
        reactors = [ReactorMemory(**reactor) for reactor in head["reactors"]]
        return cls(arrival, reactors, head["fitted_until_min"])


def reports_before(history: History, time_min: float) -> int:
    assays = (series for channel, series in history.measurements.items() if channel != "dot")
    events = sum(event.time_min < time_min for event in history.events)
    return events + sum(int(series.time_min.searchsorted(time_min)) for series in assays)


@lru_cache(maxsize=4096)  # every fit formats the same few hundred times
def time_key(time_min: float) -> str:
    return f"{time_min:.4f}"
