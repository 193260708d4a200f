"""The yardstick: the same cultures, fed by a planner that knows the truth."""

from pulsefeed.control.ideal import IdealPlanner
from pulsefeed.experiment.settings import Experiment
from pulsefeed.experiment.slots import Timetable
from pulsefeed.simulator.labs import Lab
from pulsefeed.simulator.reactor import SimulatedReactor, set_up_plate
from pulsefeed.simulator.truth import Truth
from pulsefeed.studies.campaign import Campaign
from pulsefeed.studies.score import Score, score_reactor


def run_ideal_campaign(experiment: Experiment, lab: Lab, seed: int) -> Campaign:
    """Feeding starts when the substrate has really run out, and pulses are exact and on time."""
    plate = set_up_plate(experiment, lab, seed)
    truth = {name: _feed_ideally(experiment, reactor) for name, reactor in plate.items()}
    return Campaign(experiment, truth, {}, (), Score(tuple(map(score_reactor, truth.values()))))


def _feed_ideally(experiment: Experiment, reactor: SimulatedReactor) -> Truth:
    script, culture, timetable = reactor.script, reactor.culture, Timetable.of(experiment)
    planner = IdealPlanner(
        script.model,
        experiment,
        script.condition,
        script.parameters,
        script.events,
        script.parameter_steps,
    )
    for slot in range(1, timetable.closing_slot):
        due_min = timetable.due_min(slot)
        reactor.advance(due_min)
        if reactor.batch_end_min is not None:
            volume_ul = planner.pulse_ul(slot, culture.state, culture.volume_ml)
            reactor.pipette_exactly(due_min, volume_ul)
    reactor.advance(experiment.duration_min)
    return reactor.truth()
