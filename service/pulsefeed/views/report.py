"""A whole run as one HTML file that needs nothing else."""

import platform
from collections.abc import Sequence
from importlib.metadata import version

import tomli_w

from pulsefeed.models.vessel import channel_noise
from pulsefeed.views.record import RunRecord
from pulsefeed.views.rendering import assets, policy_source, render
from pulsefeed.views.tables import Table

_PACKAGES = ("pulsefeed", "casadi", "daqp", "numpy", "scipy")


def render_report(run: RunRecord, kind: str = "Report", tables: Sequence[Table] = ()) -> str:
    """`tables` come first, ahead of the harvest."""
    style = assets("base.css", "plots.css", "report.css")
    versions = [[package, version(package)] for package in _PACKAGES]
    ran_on = f" The cycles ran on pulsefeed {', then '.join(run.cycle_versions)}."
    return render(
        "report.html",
        run=run,
        kind=kind,
        leading_tables=tables,
        style=style,
        policy=f"default-src 'none'; style-src {policy_source(style)}; img-src data:",
        settings=_settings(run),
        versions=Table(
            "Versions",
            ["Software", "Version"],
            [*versions, ["Python", platform.python_version()]],
            f"As installed when this report was written.{ran_on if run.cycle_versions else ''}",
        ),
    )


def _settings(run: RunRecord) -> str:
    """As an experiment file."""
    whole = run.experiment.model_copy(update={"noise": channel_noise(run.experiment, run.model)})
    return tomli_w.dumps(whole.model_dump(mode="json", exclude_none=True))
