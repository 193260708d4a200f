"""The templates and their assets. Whatever is put into a template is escaped."""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from urllib.parse import urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from pulsefeed.experiment.alarms import ADVICE
from pulsefeed.views import conditions, plate, reactor_plots, tables, traces, wording

_environment = Environment(
    loader=PackageLoader("pulsefeed.views"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_environment.globals.update(
    ADVICE=ADVICE,
    conditions=conditions,
    plate=plate,
    plots=reactor_plots,
    tables=tables,
    traces=traces,
    say=wording,
    link=lambda **place: f"#{urlencode(place)}",
)


def render(template: str, **context: object) -> str:
    return _environment.get_template(template).render(context)


@cache
def assets(*names: str) -> Markup:
    """Style sheets or scripts, joined, to be placed inline."""
    folder = files("pulsefeed.views") / "assets"
    return Markup("\n".join((folder / name).read_text("utf-8") for name in names))


def policy_source(inline: str) -> str:
    """How a Content-Security-Policy allows this inline text and no other."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(inline.encode()).digest()).decode()}'"
