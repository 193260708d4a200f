import pytest

from pulsefeed.cycle.snapshot import Snapshot, Standing
from pulsefeed.models import parse_experiment
from pulsefeed.runtime.solving import solve_again, solve_cycle, time_allowed_s
from tests.support.runs import experiment


def snapshot(**keys):
    standings = dict.fromkeys(("A1", "A2"), Standing(20, None, declared_batch_end_min=0))
    return Snapshot(parse_experiment(experiment(**keys)), 1, 8, standings, {})


@pytest.mark.parametrize(
    ("now_min", "offset_s", "latest_min"),
    [(8, 120, 10), (8.9, 120, 10), (9.99, 120, 15), (14, 120, 15), (10, 0, 15)],
)
def test_solving_ends_before_the_slot_or_if_late_before_expiry(now_min, offset_s, latest_min):
    allowed_s = time_allowed_s(snapshot(clock="wall", offset_s=offset_s), now_min, 30)
    assert 30 < allowed_s < 60 * (latest_min - now_min)


async def test_an_error_in_the_cycle_itself_leaves_every_reactor_its_fallback():
    class PoolOfNonsense:
        async def run(self, *_):
            return object()

    result, failures = await solve_cycle(snapshot(), PoolOfNonsense(), 10, 10)
    assert [decision.pulse.source for decision in result.decisions.values()] == ["fallback"] * 2
    assert await solve_again(snapshot(), failures) == result
