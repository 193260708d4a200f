"""A culture that the controller's model does not describe. The controller is never told of it."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import ClassVar

from pulsefeed.models.ecoli import EColi, specific_rates
from pulsefeed.models.interface import HENRY_PERCENT_L_PER_G, Expression, Parameter, State, Symbols

UPTAKE_DRIFT = 0.2


class ForeignEColi(EColi):
    """E. coli with a DOT balance, oxygen limitation, a lag, and uptake that drifts once induced."""

    states: ClassVar[tuple[State, ...]] = (
        *EColi.states,
        State("DOT", "dissolved_oxygen", initial=100.0, concentration=False),
        State("awake", "awake", initial=0.05, concentration=False),
        State("drifted", "drifted", concentration=False),
    )
    parameters: ClassVar[tuple[Parameter, ...]] = (
        *EColi.parameters,
        Parameter("KO", 3.0, 0.12, "%", "Affinity for oxygen"),
        Parameter("k_wake", 4.0, 0.12, "1/h", "Speed of waking: a lag of ln(20) / 4 h, or 45 min"),
        Parameter("k_drift", 2.0, 0.12, "1/h", "Speed of the drift after induction"),
        Parameter("final_uptake", 1.0, UPTAKE_DRIFT, "", "Fastest uptake after the drift / before"),
    )

    def balances(self, x: Symbols, p: Symbols, induced: Expression) -> Mapping[str, Expression]:
        demand = self.oxygen_uptake(x, p, induced) * HENRY_PERCENT_L_PER_G
        return {
            **super().balances(x, _in_effect(x, p), induced),
            "DOT": p.kla * (100 - x.DOT) - demand,
            "awake": p.k_wake * x.awake * (1 - x.awake),  # Baranyi's adjustment function
            "drifted": p.k_drift * (1 - x.drifted) * induced,
        }

    def oxygen_uptake(self, x: Symbols, p: Symbols, induced: Expression) -> Expression:
        return specific_rates(x, _in_effect(x, p), induced).qO * x.X

    def dot_percent(self, x: Symbols, p: Symbols, induced: Expression) -> Expression:
        return x.DOT


def _in_effect(x: Symbols, p: Symbols) -> Symbols:
    """The ordinary parameters, as oxygen, the lag and the drift leave them."""
    aerated = x.DOT / (p.KO + (x.DOT**2 + 1e-12) ** 0.5)  # no pole, should a solver try DOT < 0
    now = SimpleNamespace(**{one.symbol: getattr(p, one.symbol) for one in EColi.parameters})
    now.qS_max = p.qS_max * aerated * x.awake * (1 + (p.final_uptake - 1) * x.drifted)
    now.qAc_max = p.qAc_max * aerated
    now.qm = p.qm * aerated
    return now
