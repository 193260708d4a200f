"""Asks the probe whether the latest doses really arrived, and when.

A dose that never arrived is far outside any pipetting error, and the fit would bend the kinetics
of all the replicates to explain it. So rival accounts of the last doses are simulated first.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pulsefeed.dynamics.kernel import integrate
from pulsefeed.estimation.memory import time_key
from pulsefeed.estimation.observations import Misfit
from pulsefeed.estimation.window import Window
from pulsefeed.experiment.records import Dose, Floats

Delays = dict[str, float | None]

_DOSES_RECONSIDERED = 8
_SUSPICIOUS_SD = 2.5
_STARVED_BELOW_G_PER_L = 0.03
_EVIDENCE_FOR_A_MISS = 14.0  # log-likelihood ratio: odds of about a million to one
_EVIDENCE_FOR_A_DELAY = 3.0
_DELAYS_TRIED = 10
_WELL_EXPLAINED_MEAN_SQUARE = 2.0


def checked_window(window: Window, shared_z: Floats, misfit: Misfit, sd: Floats) -> Window:
    """The window under the likeliest account of its doses: itself, unless another one wins."""
    doses = [dose for dose in window.history.doses if dose.volume_ul > 0]
    recent = doses[-_DOSES_RECONSIDERED:]
    if not recent or not _worth_checking(window, recent, misfit):
        return window
    known = window.memory.dose_delays_min
    was_blocked = any(known.get(time_key(dose.time_min), 0.0) is None for dose in recent[-2:])
    level = _probe_is_level(window, sd, recent[-1].time_min)
    best = window
    best_cost = misfit.cost.sum() + _penalty(known, doses)
    for delays, changed_min in _accounts(window, recent):
        memory = replace(window.memory, dose_delays_min=delays)
        rival = Window(window.frame, window.position, window.data, memory)
        unknowns = rival.unknowns(shared_z, rival.disturbance_guess)
        if (trajectory := integrate(rival.program, unknowns, sensitivities=False)) is None:
            continue
        rival_misfit = rival.observations.misfit(trajectory.readings, sd)
        cost = rival_misfit.cost.sum() + _penalty(delays, doses)
        newly_blocked = not was_blocked and delays.get(time_key(changed_min), 0.0) is None
        if newly_blocked and not (
            level and _shows_starvation(rival, trajectory.readings, rival_misfit, changed_min)
        ):
            continue
        if cost < best_cost:
            best, best_cost = rival, cost
    return best


def _worth_checking(window: Window, recent: list[Dose], misfit: Misfit) -> bool:
    """Only if a dose is already in doubt, or the probe has read higher than predicted."""
    doubted = window.memory.dose_delays_min
    if not recent[-1].confirmed or any(time_key(dose.time_min) in doubted for dose in recent):
        return True
    since = (_dot_residuals(window, misfit, dose.time_min) for dose in recent[-3:])
    return any(residuals.sum() < -_SUSPICIOUS_SD * len(residuals) ** 0.5 for residuals in since)


def _accounts(window: Window, recent: list[Dose]) -> Iterator[tuple[Delays, float]]:
    """The needle blocked or cleared at one of these doses, or an unconfirmed one came late.
    Each with the time of the first dose that it is about."""
    known, keys = window.memory.dose_delays_min, [time_key(dose.time_min) for dose in recent]
    for first, dose in enumerate(recent):
        blocked = known | dict.fromkeys(keys[first:])
        cleared = {k: delay for k, delay in known.items() if delay or k not in keys[first:]}
        for account in (blocked, cleared):
            if account != known:
                yield account, dose.time_min
    if not recent[-1].confirmed:
        longest_min = window.frame.experiment.pulse_interval_min / 2
        for delay_min in np.linspace(0, longest_min, _DELAYS_TRIED + 1)[1:].tolist():
            yield known | {keys[-1]: delay_min}, recent[-1].time_min


def _penalty(delays: Delays, doses: list[Dose]) -> float:
    """It takes strong evidence to say that a needle has blocked, and little that it still is."""
    penalty, blocked = 0.0, False
    for dose in doses:
        delay_min = delays.get(time_key(dose.time_min), 0.0)
        if delay_min is None:
            penalty += 0.0 if blocked else _EVIDENCE_FOR_A_MISS
        else:
            penalty += _EVIDENCE_FOR_A_DELAY * (blocked or delay_min > 0)
        blocked = delay_min is None
    return penalty


def _shows_starvation(rival: Window, readings: Floats, misfit: Misfit, from_min: float) -> bool:
    """A response that is merely weaker than predicted is no blocked needle: the culture must look
    just as it would with nothing to eat, before its last dose and after it."""
    frame = rival.frame
    before_dose = max(int(frame.trace_min.searchsorted(rival.history.doses[-1].time_min)) - 1, 0)
    substrate = readings[rival.trace_rows[frame.layout.role["substrate"]]][before_dose]
    residuals = _dot_residuals(rival, misfit, from_min)
    return bool(
        substrate < _STARVED_BELOW_G_PER_L
        and len(residuals)
        and np.mean(residuals**2) < _WELL_EXPLAINED_MEAN_SQUARE
    )


def _probe_is_level(window: Window, sd: Floats, from_min: float) -> bool:
    """The readings alone, since a poor fit can make "not given" look the better account."""
    observations = window.observations
    since = slice(observations.time_min[observations.dot].searchsorted(from_min), None)
    value, value_sd = observations.value[observations.dot][since], sd[observations.dot][since]
    return bool(
        len(value)
        and np.mean(((value - value.mean()) / value_sd) ** 2) < _WELL_EXPLAINED_MEAN_SQUARE
    )


def _dot_residuals(window: Window, misfit: Misfit, from_min: float) -> Floats:
    dot = window.observations.dot
    return misfit.residual[dot][window.observations.time_min[dot].searchsorted(from_min) :]
