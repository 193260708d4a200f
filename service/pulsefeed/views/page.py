"""The operator's page: a fixed shell, and the views that its script fetches into it."""

from collections.abc import Sequence
from functools import cache
from typing import Literal, NamedTuple

from pulsefeed.experiment.settings import Experiment
from pulsefeed.views.record import RunRecord
from pulsefeed.views.rendering import assets, policy_source, render

View = Literal["plate", "reactor", "conditions", "alarms", "log"]


class Shell(NamedTuple):
    html: str
    content_security_policy: str


class Listing(NamedTuple):
    """One line in the list of experiments."""

    experiment: Experiment
    state: str
    active_alarms: int


@cache
def render_shell() -> Shell:
    """It holds no data, so anyone may have it."""
    style = assets("base.css", "plots.css", "page.css", "plate.css")
    script = assets("session.js", "actions.js", "live.js")
    policy = (
        f"default-src 'none'; style-src {policy_source(style)}; "
        f"script-src {policy_source(script)}; connect-src 'self'; img-src data:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
    return Shell(render("shell.html", style=style, script=script), policy)


def render_view(run: RunRecord, view: View, reactor: str | None = None) -> str:
    chosen = run.reactors[reactor] if reactor is not None else None
    return render(f"{view}.html", run=run, view=view, reactor=chosen)


def render_experiments(listings: Sequence[Listing]) -> str:
    return render("experiments.html", listings=listings)
