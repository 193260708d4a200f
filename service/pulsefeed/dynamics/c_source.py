"""The kernel's C for one model: its equations as straight-line code, then the files in c/."""

import math
from collections.abc import Iterator
from importlib.resources import files

import casadi as ca

from pulsefeed.dynamics import stepping
from pulsefeed.dynamics.equations import equations_of
from pulsefeed.dynamics.layout import LOG_FLOOR, Layout

_MOST_LANES = 8

# These read the same for one number and for lanes. A model divides by few things, many times
# over, so the compiler is given reciprocals to share.
_ARITHMETIC = {
    ca.OP_ADD: "{} + {}",
    ca.OP_SUB: "{} - {}",
    ca.OP_MUL: "{} * {}",
    ca.OP_DIV: "{} * (1 / {})",
    ca.OP_INV: "1 / {}",
    ca.OP_NEG: "-{}",
    ca.OP_TWICE: "2 * {}",
    ca.OP_SQ: "{0} * {0}",
}


def kernel_source(layout: Layout) -> str:
    equations = equations_of(layout)
    padded = _MOST_LANES * math.ceil(layout.base_count / _MOST_LANES)
    x, c, h = equations.step.sx_in()

    def with_padding(name: str, arguments: list[ca.SX], gradients: ca.SX) -> ca.Function:
        padding = ca.SX.zeros(padded - gradients.size1(), gradients.size2())
        return ca.Function(name, arguments, [ca.vertcat(gradients, padding)])

    # One function for each output, since a reading needs only its own.
    gradients = [
        with_padding(f"gradient_{output}", [x, c], gradient)
        for output, gradient in enumerate(ca.horzsplit(equations.outputs_jacobian(x, c)))
    ]
    step_jacobian = with_padding("step_jacobian", [x, c, h], equations.step_jacobian(x, c, h))
    defined = {
        "PADDED": padded,
        "STATES": layout.state_count,
        "PARAMETERS": layout.parameter_count,
        "OUTPUTS": layout.output_count,
        "SUBSTRATE": layout.role["substrate"],
        "LOG_FLOOR": LOG_FLOOR,
        "LONGEST_STEP_MIN": stepping.LONGEST_STEP_MIN,
        "SHORTEST_STEP_MIN": stepping.SHORTEST_STEP_MIN,
        "GRADIENT_FUNCTIONS": ", ".join(gradient.name() for gradient in gradients),
    }
    return "\n".join(
        [
            *(f"#define {name} {value}" for name, value in defined.items()),
            _c_file("prelude.c"),
            *(c_function(f, "INLINE") for f in (equations.rates, equations.outputs)),
            *map(c_function, (equations.jump, equations.jump_jacobian, *gradients)),
            c_function(step_jacobian, in_lanes=True),
            *map(_c_file, ("trajectory.c", "sensitivities.c", "driver.c")),
        ]
    )


def c_function(function: ca.Function, linkage: str = "static", *, in_lanes: bool = False) -> str:
    """CasADi's own generator writes for one number at a time, so it cannot fill lanes."""
    kind = "Lanes" if in_lanes else "double"
    inputs = "".join(f"const {kind} *in{i}, " for i in range(function.n_in()))
    head = f"{linkage} void {function.name()}({inputs}{kind} *restrict out) {{"
    return "\n".join([head, *_statements(function, kind), "}"])


def _statements(function: ca.Function, kind: str) -> Iterator[str]:
    expressions = function.instructions_sx()
    held: dict[int, str] = {}  # the variable that each of CasADi's work slots stands for by now
    for index in range(function.n_instructions()):
        operation, name = function.instruction_id(index), f"v{index}"
        if operation == ca.OP_CALL:
            yield "#error the model calls a CasADi function, such as an interpolant"
            return
        sources, targets = function.instruction_input(index), function.instruction_output(index)
        if operation == ca.OP_OUTPUT:
            yield f"out[{targets[1]}] = {held[sources[0]]};"
            continue
        if operation == ca.OP_INPUT:
            yield f"{kind} {name} = in{sources[0]}[{sources[1]}];"
        elif operation == ca.OP_CONST:
            number = repr(function.instruction_constant(index))
            number = number.replace("inf", "INFINITY").replace("nan", "NAN")
            yield f"{kind} {name} = ({kind}){{0}} + {number};"
        elif operation in _ARITHMETIC:
            yield f"{kind} {name} = {_ARITHMETIC[operation].format(*map(held.get, sources))};"
        elif kind == "Lanes" and operation == ca.OP_EXP:
            yield f"Lanes {name}; exp_in_lanes(&{held[sources[0]]}, &{name});"
        elif kind == "Lanes":
            value = ca.print_operator(expressions[index], [f"{held[s]}[lane]" for s in sources])
            yield f"Lanes {name}; FOR(lane, LANES) {name}[lane] = {value};"
        else:
            value = ca.print_operator(expressions[index], [held[s] for s in sources])
            yield f"double {name} = {value};"
        held[targets[0]] = name


def _c_file(name: str) -> str:
    return files("pulsefeed.dynamics").joinpath("c", name).read_text()
