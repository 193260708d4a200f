import json
import re
from pathlib import Path

import httpx

from pulsefeed.experiment.alarms import ADVICE
from tests.support.runs import Run

DOCS = Path(__file__).parents[2] / "docs"
GUIDE = (DOCS / "middleware.md").read_text(encoding="utf-8")


def test_the_guides_loop_delivers_a_pulse(service):
    run, names = Run.feeding(service), {}
    run.clock(8)
    exec(re.search(r"```python\n(.*?)```", GUIDE, re.DOTALL)[1], names)
    headers = service.client("robot").headers
    with httpx.Client(base_url=service.url + run.path, headers=headers, trust_env=False) as http:
        names["feed"](http, lambda pulse: (pulse["due"], pulse["volume_ul"]))
    assert len(run.pulses("delivered")) == 2


def test_the_guide_names_every_route_of_an_experiment():
    paths = json.loads((DOCS / "openapi.json").read_text(encoding="utf-8"))["paths"]
    routes = [
        f"`{method.upper()} {route}"
        for path, methods in paths.items()
        for method in methods
        if (route := path.partition("{name}")[2])
    ]
    assert len(routes) > 20
    assert [route for route in routes if route not in GUIDE] == []


def test_the_safety_page_explains_every_alarm():
    page = (DOCS / "safety.md").read_text(encoding="utf-8")
    assert [code for code in ADVICE if f"| `{code}` |" not in page] == []
