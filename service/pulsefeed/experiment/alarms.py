"""What can need an operator's attention, and what to do about it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Alarm:
    code: str
    message: str


ADVICE = {
    "stale_dot": "Check the probe's reader and its link to the database. The feed cannot rise "
    "until readings return.",
    "flat_dot": "Check the probe and its sensor spot. The feed cannot rise until it moves again.",
    "no_pulse_response": "Check the needle and the feed reservoir. The feed cannot rise until the "
    "culture answers a pulse.",
    "unconfirmed_pulse": "Look the pulse up in the robot's log and acknowledge it, with 0 µL if it "
    "was not given. It is never sent again.",
    "solver_failed": "Look for wrong measurements or events and void them. The reactor follows its "
    "last plan, then steps down to the smallest pulse.",
    "dot_bound_unreachable": "Raise the stirrer speed, induce earlier, lower the bound or pause: "
    "even the smallest pulse is predicted to cross the bound.",
    "volume_limit": "Draw a sample and report it, or end the run: the vessel is full.",
    "feed_budget": "The reactor has had all the feed it was allowed, and gets no more.",
    "inducer_late": "Add the inducer and report it, or change the induction time. The feed does "
    "not step up until then.",
    "push_failed": "Check the robot's endpoint and its log: pulses expired without being accepted.",
    "missed_slot": "Check that the service, its database and the robot were running, and that "
    "the clock is right. Missed pulses are not made up.",
}
