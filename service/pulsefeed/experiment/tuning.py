"""Settings of the estimator and the planner. What is left out comes from the preset."""

from typing import Annotated, Any, Literal

from pydantic import Field

from pulsefeed.experiment.fields import Label, Name, NonNegative, Number, Positive, Section, Switch

Preset = Literal["robust", "paper"]


class Estimation(Section):
    """How states and parameters are fitted. The defaults are the `robust` preset."""

    window_min: Annotated[Number, Field(ge=60, le=1440)] = 300
    """Older data count through the arrival cost."""
    groups: tuple[Annotated[tuple[Name, ...], Field(min_length=1)], ...] = ()
    """Reactors that share one estimation. The others are grouped by condition."""
    replicate_sd: Annotated[Number, Field(ge=0, le=1)] = 0.03
    """How far a replicate's kinetics may lie from its group's, relatively. 0 shares them."""
    weights: Literal["residuals", "count"] = "residuals"
    """`residuals` weighs by how well the model fits and down-weights outliers; `count` divides
    each channel's weight by its number of points."""
    disturbances: Switch = True
    """Whether probe gain, drift, stirrer steps and pipetting errors are estimated."""


class Control(Section):
    """How pulses are planned. The defaults are the `robust` preset."""

    risk: Annotated[Number, Field(ge=1e-6, le=0.5)] = 0.025
    """The accepted chance that a pulse takes the true DOT below its bound. 0.5 keeps no margin."""
    product_weight: Annotated[Number, Field(ge=0, le=1)] = 0.3
    """0 plans for biomass alone, 1 for product alone."""
    byproduct_weight: NonNegative = 0.01
    """The share of harvest worth giving up to avoid 1 g/L of acetate for an hour."""
    smoothness_weight: NonNegative = 0.005
    """The share of harvest worth giving up to avoid one jump from no pulse to the largest."""
    max_g_per_l: dict[Label, Positive] = Field(default_factory=dict)
    """Caps by channel, such as glucose and acetate."""
    max_growth_rate_per_h: Positive | None = None
    """A cap on the mean growth rate from one pulse to the next."""
    horizon_min: Positive | None = None
    """How far ahead to plan. None plans to the end of the run."""
    objective: Literal["harvest", "paper"] = "harvest"
    """`harvest` values final biomass and product by ratio; `paper` values growth before
    induction and product by amount."""
    induced_feed: Literal["own_level", "last_pulse"] = "own_level"
    """The constant feed after induction has its own level, or repeats the last pulse before it."""
    solver: Literal["shooting", "collocation"] = "shooting"
    collocation_degree: Annotated[int, Field(strict=True, ge=1, le=9)] = 3
    collocation_elements: Annotated[int, Field(strict=True, ge=1, le=60)] = 3
    """Finite elements in each interval between pulses."""
    exponential_rate_per_h: Annotated[Number, Field(gt=0, le=2)] = 0.2
    """The growth rate that the `exponential` strategy aims at."""


PRESETS: dict[Preset, dict[str, dict[str, Any]]] = {
    "robust": {},
    "paper": {
        "estimation": {"replicate_sd": 0.0, "weights": "count", "disturbances": False},
        "control": {
            "risk": 0.5,
            "product_weight": 0.5,
            "horizon_min": 180.0,
            "objective": "paper",
            "induced_feed": "last_pulse",
            "solver": "collocation",
        },
    },
}
