"""Baker's yeast with a respiratory bottleneck. The values are illustrative, and fit no strain.

Glucose beyond what respiration can take is fermented to ethanol, which is respired in turn once
there is room. After induction the cells build up an enzyme, which makes the product.
"""

from casadi import sqrt

from pulsefeed import Model, Noise, Parameter, Prior, State


def smooth_min(a, b):
    """min(a, b) for positive rates, with the corner rounded so that solvers get a gradient."""
    return a * b / sqrt(sqrt(a**4 + b**4))


class Yeast(Model):
    states = (
        State("X", "biomass", "biomass", initial=None, noise=Noise(relative=0.05, absolute=0.02)),
        State("G", "glucose", "substrate", initial=None, noise=Noise(relative=0.05, absolute=0.02)),
        State("E", "ethanol", "byproduct", noise=Noise(relative=0.05, absolute=0.02)),
        State("P", "protein", "product", noise=Noise(relative=0.08, absolute=0.002)),
        State("Z", "enzyme", concentration=False),  # a share of its full level, never measured
    )
    parameters = (
        Parameter("qG_max", 3.0, 0.25, "g/(g·h)", "Fastest glucose uptake"),
        Parameter("qO_max", 0.26, 0.2, "g/(g·h)", "Respiratory capacity"),
        Parameter("KG", 0.1, 0.5, "g/L", "Affinity for glucose"),
        Parameter("KE", 0.1, 0.5, "g/L", "Affinity for ethanol"),
        Parameter("YXG_ox", 0.49, 0.1, "g/g", "Biomass from respired glucose"),
        Parameter("YXG_fe", 0.05, 0.2, "g/g", "Biomass from fermented glucose"),
        Parameter("YXE", 0.65, 0.15, "g/g", "Biomass from ethanol"),
        Parameter("YEG", 0.48, 0.05, "g/g", "Ethanol from fermented glucose"),
        Parameter("YOG", 0.42, 0.15, "g/g", "Oxygen for glucose"),
        Parameter("YOE", 1.2, 0.15, "g/g", "Oxygen for ethanol"),
        Parameter("YPX", 0.08, 0.4, "g/g", "Protein for each gram grown, at full enzyme level"),
        Parameter("kZ", 1.0, 0.3, "1/h", "Speed at which the enzyme builds up"),
    )
    strains = {"slow": {"qG_max": Prior(value=2.0, relative_sd=0.15)}}  # noqa: RUF012

    def fluxes(self, x, p):
        qG = p.qG_max * x.G / (x.G + p.KG)
        qG_ox = smooth_min(qG, p.qO_max / p.YOG)  # respired, up to the bottleneck
        qE = (p.qO_max - qG_ox * p.YOG) / p.YOE * x.E / (x.E + p.KE)  # with what room is left
        return qG_ox, qG - qG_ox, qE

    def balances(self, x, p, induced):
        qG_ox, qG_fe, qE = self.fluxes(x, p)
        mu = qG_ox * p.YXG_ox + qG_fe * p.YXG_fe + qE * p.YXE
        qP = p.YPX * x.Z * mu
        return {
            "X": (mu - qP) * x.X,
            "G": -(qG_ox + qG_fe) * x.X,
            "E": (qG_fe * p.YEG - qE) * x.X,
            "P": qP * x.X,
            "Z": p.kZ * (induced - x.Z),
        }

    def oxygen_uptake(self, x, p, induced):
        qG_ox, _, qE = self.fluxes(x, p)
        return (qG_ox * p.YOG + qE * p.YOE) * x.X
