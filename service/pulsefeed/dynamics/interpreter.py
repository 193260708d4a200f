"""Runs a program without a compiler. It gives what the files in c/ give: change them together."""

import math

import casadi as ca
import numpy as np

from pulsefeed.dynamics import stepping
from pulsefeed.dynamics.equations import equations_of
from pulsefeed.dynamics.layout import LOG_FLOOR, Layout
from pulsefeed.dynamics.program import Action, Program
from pulsefeed.experiment.records import Floats


class _Buffered:
    """Calls a CasADi function on NumPy memory: converting its matrices costs more than it does."""

    def __init__(self, function: ca.Function) -> None:
        self._inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._output = np.zeros(function.size_out(0)[::-1])
        self._buffer, self._evaluate = function.buffer()
        for index, memory in enumerate(self._inputs):
            self._buffer.set_arg(index, memory.data)
        self._buffer.set_res(0, self._output.data)

    def __call__(self, *arguments: Floats | float) -> Floats:
        for memory, argument in zip(self._inputs, arguments, strict=True):
            memory[:] = argument
        self._evaluate()
        return self._output.squeeze().copy()


class Interpreter:
    def __init__(self, layout: Layout) -> None:
        equations = equations_of(layout)
        self.step = _Buffered(equations.step)
        self.step_jacobian = _Buffered(equations.step_jacobian)
        self.outputs = _Buffered(equations.outputs)
        self.outputs_jacobian = _Buffered(equations.outputs_jacobian)
        self.jump = _Buffered(equations.jump)
        self.jump_jacobian = _Buffered(equations.jump_jacobian)

    def __call__(
        self,
        program: Program,
        unknowns: Floats,
        tolerances: Floats,
        readings: Floats,
        jacobian: Floats,
    ) -> bool:
        run = _Run(self, program, unknowns, tolerances, readings, jacobian)
        with np.errstate(all="ignore"):
            for time_min, action, index, place, value in program.steps.tolist():
                if not run.advance(time_min):
                    return False
                run.perform(Action(int(action)), int(index), int(place), value)
        return True


class _Run:
    def __init__(
        self,
        functions: Interpreter,
        program: Program,
        unknowns: Floats,
        tolerances: Floats,
        readings: Floats,
        jacobian: Floats,
    ) -> None:
        layout = program.layout
        self.functions, self.unknowns, self.tolerances = functions, unknowns, tolerances
        self.readings, self.jacobian = readings, jacobian
        self.time_min, self.step_min = program.start_min, stepping.LONGEST_STEP_MIN
        self.attempts_left = stepping.attempts_allowed(program)
        self.states, self.substrate = layout.state_count, layout.role["substrate"]
        self.x = unknowns[: self.states].copy()
        parameters = np.exp(unknowns[self.states : layout.base_count])
        self.c = np.array([*parameters, 0, program.evaporation_ml_per_h, program.feed_g_per_l])
        # d (states, log parameters) / d unknowns
        self.tangent = np.eye(layout.base_count, jacobian.shape[1])
        self.watches: dict[int, tuple[int, float]] = {}

    def advance(self, until_min: float) -> bool:
        while self.time_min < until_min:
            self.attempts_left -= 1
            left_min = until_min - self.time_min
            h = left_min / max(math.ceil(left_min / self.step_min - 1e-9), 1)
            after, errors = self.functions.step(self.x, self.c, h)
            error = float((errors / (self.tolerances[0] + self.tolerances[1] * abs(self.x))).max())
            error = max(error, 1e-9) if math.isfinite(error) else 1e9
            proposed_min = h * max(0.2, 0.8 / error**0.25)
            if self.attempts_left < 0 or (error > 1 and h < stepping.SHORTEST_STEP_MIN):
                return False
            if error > 1:
                self.step_min = proposed_min
                continue
            self.step_min = min(proposed_min, 2 * self.step_min, stepping.LONGEST_STEP_MIN)
            if self.tangent.size:
                step = self.functions.step_jacobian(self.x, self.c, h)
                self.tangent[: self.states] = step @ self.tangent
            self.x = after
            if self.x[self.substrate] < LOG_FLOOR:
                self.x[self.substrate], self.tangent[self.substrate] = LOG_FLOOR, 0
            self.time_min = self.time_min + h if h < left_min else until_min
            self._keep_watch()
        return True

    def perform(self, action: Action, index: int, place: int, value: float) -> None:
        if action in (Action.READ, Action.READ_AFTER):
            self._record(index, place, 1, self.functions.outputs(self.x, self.c))
        elif action == Action.WATCH:
            self.watches[index], self.readings[place] = (place, value), math.inf
        elif action == Action.UNWATCH:
            del self.watches[index]
        elif action == Action.SET and place >= 0:
            self.c[index] *= np.exp(self.unknowns[place])
            self.tangent[self.states + index, place : place + 1] += 1
        elif action == Action.SET:
            self.c[index] = value
            if self.states + index < len(self.tangent):
                self.tangent[self.states + index] = 0
        else:
            self._handle_liquid(action, self.unknowns[place] if place >= 0 else value, place)

    def _handle_liquid(self, action: Action, volume_ul: float, column: int) -> None:
        carried_g_per_l = self.c[-1] if action == Action.FEED else 0
        drawn = action == Action.DRAW
        liquid = np.array([0, 0, volume_ul] if drawn else [volume_ul, carried_g_per_l, 0], float)
        if self.tangent.size:
            gradients = self.functions.jump_jacobian(self.x, liquid)
            self.tangent[: self.states] = gradients[:, :-1] @ self.tangent[: self.states]
            if column >= 0:
                self.tangent[: self.states, column] += gradients[:, -1]
        self.x = self.functions.jump(self.x, liquid)
        self._keep_watch()

    def _keep_watch(self) -> None:
        if self.watches:
            y = self.functions.outputs(self.x, self.c)
            for output, (row, sign) in self.watches.items():
                if sign * y[output] < self.readings[row]:
                    self._record(output, row, sign, y)

    def _record(self, output: int, row: int, sign: float, y: Floats) -> None:
        self.readings[row] = sign * y[output]
        if self.tangent.size:
            gradient = self.functions.outputs_jacobian(self.x, self.c)[output]
            self.jacobian[row] = sign * gradient @ self.tangent
