"""The objective and the limits as CasADi expressions, from which IPOPT gets second derivatives.

They restate objective.py and limits.py. A test holds the two forms equal.
"""

import math

import casadi as ca
import numpy as np

from pulsefeed.control import limits, objective
from pulsefeed.control.problem import FeedProblem


def cost(problem: FeedProblem, readings: ca.SX, levels_ul: ca.SX) -> ca.SX:
    own = problem.objective
    product = readings[own.product_rows] + objective.PRODUCT_FLOOR_G_PER_L
    product_value = ca.log(product) if own.by_ratio else product / objective.PRODUCT_SCALE_G_PER_L
    byproduct_weights = ca.DM(own.byproduct_weight * own.byproduct_hours)
    return (
        -own.product_weight * product_value
        - own.growth_weight * ca.sum1(ca.log(readings[own.grown_rows]))
        + ca.dot(byproduct_weights, readings[own.byproduct_rows, 0])
        + ca.sumsqr(ca.sparsify(ca.DM(own.changes)) @ levels_ul - own.changes_from)
    )


def room(problem: FeedProblem, readings: ca.SX, levels_ul: ca.SX) -> ca.SX:
    own, request, horizon = problem.limits, problem.request, problem.horizon
    rows = [readings[own.dot_readings] - request.dot_min_percent]
    for cap, at_pulse, negated_later in own.caps:
        peaks = ca.vertcat(readings[at_pulse], -readings[negated_later])
        rows.append(limits.POINTS_PER_CAP * (1 - peaks / cap))
    if (most_per_h := request.experiment.control.max_growth_rate_per_h) is not None:
        hours = np.maximum(horizon.span_until_min - horizon.span_from_min, 1e-6) / 60
        growth = sum(
            ca.log(readings[after] / readings[before])
            for before, after in zip(own.mass_before, own.mass_after, strict=True)
        )
        rows.append(limits.POINTS_PER_CAP * (1 - growth / (most_per_h * hours)))
    if math.isfinite(own.most_in_all_ul):
        left_ul = own.most_in_all_ul - ca.dot(ca.DM(horizon.level_slots), levels_ul)
        rows.append(left_ul / request.experiment.feed.min_ul)
    return ca.vertcat(*rows)
