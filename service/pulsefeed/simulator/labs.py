"""The labs in which an experiment can be simulated, and the faults that can be added to one."""

import math
import zlib
from dataclasses import dataclass
from typing import Literal

import numpy as np


@dataclass(frozen=True)
class Lab:
    cultures: Literal["mismatched", "foreign", "priors"] = "mismatched"
    """`mismatched` is the experiment's strain with the paper's uniform mismatch, `foreign` adds
    what the model leaves out, and `priors` draws from the strain's own uncertainty."""
    noise: Literal["paper", "rough", "declared"] = "paper"
    """5% of each value; that of real probes and assays; or what the experiment declares."""
    rough: bool = False
    """Whether liquid handling, assays and probes are as untidy as real ones."""


LABS = {
    "paper": Lab(),
    "rough": Lab(noise="rough", rough=True),
    "foreign": Lab(cultures="foreign"),
}

FaultKind = Literal["blocked_needle", "stuck_probe", "dot_dropout", "late_inducer", "lost_ack"]


@dataclass(frozen=True)
class Fault:
    """Something wrong with one reactor for a while. A late inducer comes at `until_min`."""

    kind: FaultKind
    reactor: str
    from_min: float = 0.0
    until_min: float = math.inf


def stream(seed: int, *names: str) -> np.random.Generator:
    """Random numbers that depend on the seed and the names alone.

    So a reactor meets the same culture and the same lab whatever feeds it or stands next to it.
    """
    return np.random.default_rng([seed, *(zlib.crc32(name.encode()) for name in names)])
