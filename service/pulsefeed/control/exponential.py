"""The usual open-loop feed: exponential from the batch's end, constant after induction."""

import math

from pulsefeed.experiment.settings import Experiment

_LARGEST_EXPONENT = 50.0


def exponential_pulse_ul(
    experiment: Experiment,
    demand: tuple[float, float],
    biomass_g: float,
    fed_for_min: float,
) -> float:
    """The paper's Δv is a rate in L/h, here multiplied by the interval and kept within limits."""
    feed, rate_per_h = experiment.feed, experiment.control.exponential_rate_per_h
    biomass_yield, maintenance_per_h = demand
    growth = math.exp(min(rate_per_h * fed_for_min / 60, _LARGEST_EXPONENT))
    glucose_g_per_h = (rate_per_h / biomass_yield + maintenance_per_h) * biomass_g * growth
    volume_ul = 1e6 * glucose_g_per_h / feed.glucose_g_per_l * experiment.pulse_interval_min / 60
    return min(max(volume_ul, feed.smallest_ul), feed.largest_ul)
