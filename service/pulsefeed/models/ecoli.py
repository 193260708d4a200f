"""E. coli with acetate overflow, after Kim, Krausch et al. (arXiv:2203.07211), appendix A."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple

from pulsefeed.experiment.settings import Noise
from pulsefeed.experiment.strain import Prior
from pulsefeed.models.interface import Expression, Model, Parameter, State, Symbols

_RATE, _YIELD, _CONCENTRATION = "g/(g·h)", "g/g", "g/L"

# An unknown E. coli: yields are tight, and affinities known to a factor of about three.
_PARAMETERS = (
    Parameter("qS_max", 1.4, 0.3, _RATE, "Fastest glucose uptake", drift_per_sqrt_h=0.005),
    Parameter("qm", 0.04, 0.5, _RATE, "Maintenance"),
    Parameter("qAp_max", 0.4, 0.6, _RATE, "Fastest acetate production"),
    Parameter("qAc_max", 0.7, 0.7, _RATE, "Fastest acetate uptake"),
    Parameter("YXS_em", 0.55, 0.15, _YIELD, "Biomass from glucose, maintenance aside"),
    Parameter("YAS_of", 0.667, 0.15, _YIELD, "Acetate from glucose in overflow"),
    Parameter("YXA", 0.25, 0.3, _YIELD, "Biomass from acetate"),
    Parameter("YOS", 1.15, 0.25, _YIELD, "Oxygen for glucose"),
    Parameter("YOA", 0.6, 0.3, _YIELD, "Oxygen for acetate"),
    Parameter("YPS", 0.1, 0.7, _YIELD, "Product from glucose"),
    Parameter("KS", 0.03, 1.1, _CONCENTRATION, "Affinity for glucose"),
    Parameter("KqS", 3.0, 0.8, _RATE, "Affinity of overflow for the glucose flux"),
    Parameter("Ki_SA", 1.5, 1.1, _CONCENTRATION, "Inhibition of glucose uptake by acetate"),
    Parameter("KA", 0.12, 1.1, _CONCENTRATION, "Affinity for acetate"),
    Parameter("Ki_AS", 0.8, 1.1, _RATE, "Inhibition of acetate uptake by the glucose flux"),
    Parameter("dSox_P", 0.55, 0.3, "", "Share of the oxidative flux that makes product"),
)

_PAPER_STRAINS = {
    "qS_max": (1.65, 1.52),
    "qm": (0.044, 0.044),
    "qAp_max": (0.62, 0.30),
    "qAc_max": (1.46, 0.60),
    "YXS_em": (0.62, 0.54),
    "YAS_of": (0.667, 0.667),
    "YXA": (0.20, 0.20),
    "YOS": (1.23, 1.23),
    "YOA": (0.52, 0.52),
    "YPS": (0.10, 0.10),
    "KS": (0.069, 0.010),
    "KqS": (5.8, 1.19),
    "Ki_SA": (1.86, 0.50),
    "KA": (0.29, 0.05),
    "Ki_AS": (1.21, 0.50),
    "dSox_P": (0.60, 0.60),
}
_PAPER_SD = 0.12  # that of the paper's mismatch, uniform within ±20%
_PAPER_VESSEL = {"kla": Prior(value=625, relative_sd=0.15), "kp": Prior(value=65, relative_sd=0.14)}


class Rates(NamedTuple):
    """Specific rates, in g per g of biomass and hour."""

    mu: Expression
    qS: Expression
    qA: Expression
    qP: Expression
    qO: Expression


def specific_rates(x: Symbols, p: Symbols, induced: Expression) -> Rates:
    qS = p.qS_max * x.S / (x.S + p.KS) * p.Ki_SA / (p.Ki_SA + x.A)  # uptake, inhibited by acetate
    qAp = p.qAp_max * qS / (qS + p.KqS)  # overflow to acetate
    qAc = p.qAc_max * x.A / (x.A + p.KA) * p.Ki_AS / (p.Ki_AS + qS)  # acetate taken up again
    qSox = qS - qAp / p.YAS_of  # what is left is oxidised
    qSoxP = p.dSox_P * qSox * induced  # for product
    qSan = (qSox - p.qm - qSoxP) * p.YXS_em  # for biomass
    qSen = qSox - p.qm - qSoxP - qSan  # for energy
    return Rates(
        mu=qSan + qAc * p.YXA,
        qS=qS,
        qA=qAp - qAc,
        qP=qSoxP * p.YPS,
        qO=(qSen + p.qm) * p.YOS + qAc * p.YOA,
    )


class EColi(Model):
    states: ClassVar[tuple[State, ...]] = (
        State("X", "biomass", "biomass", initial=None, noise=Noise(relative=0.05, absolute=0.01)),
        State("S", "glucose", "substrate", initial=None, noise=Noise(relative=0.05, absolute=0.02)),
        State("A", "acetate", "byproduct", noise=Noise(relative=0.05, absolute=0.01)),
        State("P", "product", "product", noise=Noise(relative=0.05, absolute=0.005)),
    )
    parameters: ClassVar[tuple[Parameter, ...]] = _PARAMETERS
    strains: ClassVar[Mapping[str, Mapping[str, Prior]]] = {
        name: {
            symbol: Prior(value=values[column], relative_sd=_PAPER_SD)
            for symbol, values in _PAPER_STRAINS.items()
        }
        | _PAPER_VESSEL
        for column, name in enumerate(("I", "II"))
    }

    def balances(self, x: Symbols, p: Symbols, induced: Expression) -> Mapping[str, Expression]:
        q = specific_rates(x, p, induced)
        return {"X": q.mu * x.X, "S": -q.qS * x.X, "A": q.qA * x.X, "P": q.qP * x.X}

    def oxygen_uptake(self, x: Symbols, p: Symbols, induced: Expression) -> Expression:
        return specific_rates(x, p, induced).qO * x.X

    def feed_demand(self, p: Symbols) -> tuple[float, float]:
        return p.YXS_em, p.qm
