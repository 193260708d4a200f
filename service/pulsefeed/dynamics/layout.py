"""Where each state, parameter and output of a model in its vessel lies in the kernel's vectors."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from pulsefeed.experiment.records import Floats
from pulsefeed.experiment.settings import Condition
from pulsefeed.models.interface import Model, Role
from pulsefeed.models.vessel import all_parameters

# The substrate counts as gone here; its logarithm would otherwise fall without end.
LOG_FLOOR = -30.0


class Layout:
    """
    states      the model's, then the probe's DOT and the volume in mL. Biomass and substrate
                are held as logarithms, which removes the corner where the substrate runs out.
    constants   the parameters, then `induced`, the evaporation and the feed's concentration
    outputs     the model's states in their own units, the probe's reading, the volume and the
                true DOT; then the states as they are held
    unknowns    the initial states, the parameters' logarithms, then whatever a program adds
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.parameters = all_parameters(model)
        self.parameter_index = {p.symbol: index for index, p in enumerate(self.parameters)}
        self.parameter_count = len(self.parameters)
        self.induced = self.parameter_count

        self.role: dict[Role, int] = {s.role: i for i, s in enumerate(model.states) if s.role}
        self.logarithmic = (self.role["biomass"], self.role["substrate"])
        self.probe = len(model.states)
        self.volume = self.probe + 1
        self.state_count = self.volume + 1

        self.true_dot = self.state_count
        self.held_states = self.true_dot + 1
        self.output_count = self.held_states + self.state_count
        self.channel_output = {s.channel: i for i, s in enumerate(model.states)} | {
            "dot": self.probe
        }
        self.reported = {s.key: i for i, s in enumerate(model.states)} | {
            "dot_percent": self.true_dot,
            "volume_ml": self.volume,
        }

        self.base_count = self.state_count + self.parameter_count

    def held(self, values: Mapping[str, float], volume_ml: float) -> Floats:
        """States given by symbol, as the kernel holds them, with the probe at saturation."""
        states = np.array([*(values[s.symbol] for s in self.model.states), 100.0, volume_ml])
        for index in self.logarithmic:
            states[index] = np.log(max(states[index], np.exp(LOG_FLOOR)))
        return states

    def initial_states(self, condition: Condition) -> Floats:
        values = {
            s.symbol: condition.initial.get(s.key, s.initial or 0.0) for s in self.model.states
        }
        return self.held(values, condition.volume_ml)


@cache
def layout_of(model: Model) -> Layout:
    return Layout(model)
