from typing import TYPE_CHECKING, Annotated

import typer

from pulsefeed.cli.client import DEFAULT_DATA_DIR, DatabaseUrl, DataDir, with_database
from pulsefeed.cli.errors import fail

if TYPE_CHECKING:
    from sqlalchemy.ext.asyncio import AsyncEngine

    from pulsefeed.experiment.pulses import Pulse
    from pulsefeed.runtime.rerun import Rerun


def rerun(
    name: Annotated[str, typer.Argument(help="The experiment.")],
    slot: Annotated[
        int | None, typer.Option(min=1, max=10**6, help="One cycle. By default, every stored one.")
    ] = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    database_url: DatabaseUrl = None,
) -> None:
    """Run stored cycles again on what they saw, and check that they decide the same."""
    from pulsefeed.experiment.fields import ExperimentError
    from pulsefeed.runtime.rerun import rerun_cycle
    from pulsefeed.store.cycles import stored_slots
    from pulsefeed.store.experiments import load_experiment

    async def rerun_each(engine: "AsyncEngine", _: str) -> list[bool]:
        async with engine.connect() as connection:
            stored = await load_experiment(connection, name)
            slots = [slot] if slot else await stored_slots(connection, name)
        return [_show(await rerun_cycle(engine, stored, each), bool(slot)) for each in slots]

    try:
        same = with_database(data_dir, database_url, rerun_each)
    except ExperimentError as error:
        fail(error)
    if not same:
        fail(f"{name} has no stored cycle yet")
    if not all(same):
        fail(f"{same.count(False)} of {len(same)} cycles decided differently")


def _show(rerun: "Rerun", in_detail: bool) -> bool:
    from pulsefeed.store.cycles import VERSION

    then, differing = rerun.original, rerun.differing
    verdict = "different" if differing else "the same"
    if then.version != VERSION:
        verdict += f" (stored by pulsefeed {then.version}, run again by {VERSION})"
    typer.echo(f"slot {then.result.slot}: {verdict}")
    for reactor, decision in then.result.decisions.items():
        if reactor in differing:
            now = _volume(rerun.again.decisions[reactor].pulse)
            typer.echo(f"  {reactor}: {_volume(decision.pulse)} then, {now} now")
        elif in_detail:
            typer.echo(f"  {decision.pulse.reason if decision.pulse else f'{reactor}: no pulse'}")
    return not differing


def _volume(pulse: "Pulse | None") -> str:
    return f"{pulse.volume_ul:g} µL" if pulse else "no pulse"
