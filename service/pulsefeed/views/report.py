"""A whole run as one HTML file that needs nothing else."""

import platform
from collections.abc import Sequence
from importlib.metadata import version

import tomli_w

from pulsefeed.views.record import RunRecord
from pulsefeed.views.rendering import assets, policy_source, render
from pulsefeed.views.tables import Table

_PACKAGES = ("pulsefeed", "casadi", "daqp", "numpy", "scipy")


def render_report(run: RunRecord, kind: str = "Report", tables: Sequence[Table] = ()) -> str:
    """`tables` come first, ahead of the harvest."""
    style = assets("base.css", "plots.css", "report.css")
    versions = [[package, version(package)] for package in _PACKAGES]
    return render(
        "report.html",
        run=run,
        kind=kind,
        leading_tables=tables,
        style=style,
        policy=f"default-src 'none'; style-src {policy_source(style)}; img-src data:",
        settings=tomli_w.dumps(run.experiment.model_dump(mode="json", exclude_none=True)),
        versions=Table(
            "Versions",
            ["Software", "Version"],
            [*versions, ["Python", platform.python_version()]],
            "As installed when this report was written.",
        ),
    )
