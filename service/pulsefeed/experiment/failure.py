"""A solve that gave no answer to trust."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SolverFailure:
    reason: str
