"""Full discretisation by Radau collocation, solved with IPOPT: the paper's method."""

from pulsefeed.control import shooting
from pulsefeed.control.collocation.transcription import Transcription
from pulsefeed.control.problem import FeedProblem, Outcome
from pulsefeed.control.starts import rival_starts
from pulsefeed.experiment.failure import SolverFailure
from pulsefeed.experiment.records import Floats

_ITERATIONS_FROM_THE_GUESS, _ITERATIONS_FROM_A_FRESH_START = 25, 300
_WORTH_A_FRESH_START_POINTS = 0.5
_WORTH_A_SECOND_SOLVE = 0.002  # as a share of the harvest


def collocate(problem: FeedProblem) -> Floats | SolverFailure:
    """The levels in µL: always an optimum of the discretised problem.

    IPOPT starts from the guess. It finds only the nearest optimum, which can lie far beyond a limit
    once glucose builds up. So if there is no guess or it ends badly, shooting looks for a better
    start, which would take IPOPT itself a hundred iterations to reach.
    """
    horizon, request = problem.horizon, problem.request
    if (horizon.least_ul == horizon.most_ul).all():
        return horizon.least_ul.copy()
    transcription, found = Transcription(problem), []
    guess_ul = horizon.levels_near(request.guess_ul)
    if len(request.guess_ul):
        warm = _solve(problem, transcription, guess_ul, _ITERATIONS_FROM_THE_GUESS)
        if isinstance(warm, Outcome):
            if warm.missed_points < _WORTH_A_FRESH_START_POINTS and not request.reconsider:
                return warm.levels_ul
            found.append(warm)

    def merit(outcome: Outcome) -> float:
        return shooting.own_merit(problem, outcome)

    start = _best_by_shooting(problem, [guess_ul, *rival_starts(problem)])
    if found and (start is None or merit(start) > merit(found[0]) - _WORTH_A_SECOND_SOLVE):
        return found[0].levels_ul
    start_ul = start.levels_ul if start else horizon.least_ul
    fresh = _solve(problem, transcription, start_ul, _ITERATIONS_FROM_A_FRESH_START)
    if isinstance(fresh, Outcome):
        found.append(fresh)
    elif not found:
        return fresh
    return min(found, key=merit).levels_ul


def _solve(
    problem: FeedProblem, transcription: Transcription, start_ul: Floats, most_iterations: int
) -> Outcome | SolverFailure:
    """The plan is simulated, so that it is judged free of the grid's error."""
    if (start := problem.evaluate(start_ul)) is None:
        return SolverFailure("the model has no finite forecast from this estimate")
    levels_ul = transcription.solve(start, start.margins, most_iterations)
    if isinstance(levels_ul, SolverFailure):
        return levels_ul
    return problem.evaluate(levels_ul) or SolverFailure(
        "the model has no finite forecast for the plan"
    )


def _best_by_shooting(problem: FeedProblem, starts_ul: list[Floats]) -> Outcome | None:
    optima = [shooting.optimise(problem, levels_ul) for levels_ul in starts_ul]
    best = shooting.best_of(problem, optima)
    return None if isinstance(best, SolverFailure) else best.outcome
