"""What a kinetic model tells the controller. The vessel, its volume and its probe come for free."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, TypeAlias

from pulsefeed.experiment.settings import Noise
from pulsefeed.experiment.strain import Prior

# A CasADi expression or a number. `x` and `p` hold them as attributes: x.S, p.qS_max.
Expression: TypeAlias = Any
Symbols: TypeAlias = Any

Role = Literal["biomass", "substrate", "product", "byproduct"]

HENRY_PERCENT_L_PER_G = 1.4e4


@dataclass(frozen=True)
class State:
    """One balance of the model: a concentration in g/L, unless `concentration` is false."""

    symbol: str
    channel: str
    """Its name in measurements. `biomass` makes the key `biomass_g_per_l` everywhere else."""
    role: Role | None = None
    """A model needs a biomass, a substrate (which the feed carries) and a product."""
    initial: float | None = 0.0
    """Its value at the start. None makes each experiment give it."""
    noise: Noise | None = None
    """The assay's default noise. None means that it is not measured."""
    plausible_max: float = 500.0
    """An assay above this is flagged and left out of the fit."""
    concentration: bool = True
    """False for a state that additions do not dilute, such as an enzyme level."""

    @property
    def key(self) -> str:
        return f"{self.channel}_g_per_l" if self.concentration else self.channel


@dataclass(frozen=True)
class Parameter:
    """A positive constant. Its value and spread are those of the strain `generic`."""

    symbol: str
    value: float
    relative_sd: float
    """The standard deviation of ln(value)."""
    unit: str = ""
    description: str = ""
    drift_per_sqrt_h: float = 0.0
    """How fast it may wander during a run, as a relative standard deviation after one hour."""


class Model(ABC):
    """Subclass this and name the subclass in the entry point group `pulsefeed.models`."""

    states: ClassVar[tuple[State, ...]]
    parameters: ClassVar[tuple[Parameter, ...]]
    strains: ClassVar[Mapping[str, Mapping[str, Prior]]] = {}
    """Named priors, beside `generic`."""

    @abstractmethod
    def balances(self, x: Symbols, p: Symbols, induced: Expression) -> Mapping[str, Expression]:
        """Each state's change per hour through the cells' work, by symbol. `induced` is 0 or 1.

        The substrate's must vanish with the substrate, because its logarithm is integrated.
        """

    @abstractmethod
    def oxygen_uptake(self, x: Symbols, p: Symbols, induced: Expression) -> Expression:
        """In g/(L·h)."""

    def dot_percent(self, x: Symbols, p: Symbols, induced: Expression) -> Expression:
        """The true DOT. It is left unclipped so that it keeps a gradient below zero."""
        return 100 - self.oxygen_uptake(x, p, induced) * HENRY_PERCENT_L_PER_G / p.kla

    def feed_demand(self, p: Symbols) -> tuple[float, float]:
        """For the `exponential` strategy: the biomass yield in g/g and maintenance in g/(g·h)."""
        return 0.5, 0.0

    def state_with(self, role: Role) -> State | None:
        return next((state for state in self.states if state.role == role), None)

    @property
    def channels(self) -> tuple[str, ...]:
        """The names that measurements may have."""
        return ("dot", *(state.channel for state in self.states if state.noise), "ph")
