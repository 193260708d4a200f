"""A real Prometheus, on the shipped configuration, scrapes a run that is under way."""

import json
import re
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from string import Template

import httpx
import pytest
import yaml

from pulsefeed.simulator.labs import Fault
from tests.deploy.tools import tool
from tests.page.plates import advance, create

DEPLOY = Path(__file__).parents[2] / "deploy"
DASHBOARDS = sorted((DEPLOY / "grafana/dashboards").glob("*.json"))
CHOSEN = {"experiment": "scraped", "reactor": "B2", "channel": "biomass"}
DEADLINE_S = 90

pytestmark = pytest.mark.slow


def eventually(answer):
    deadline = time.monotonic() + DEADLINE_S
    while time.monotonic() < deadline:
        with suppress(httpx.HTTPError):
            if found := answer():
                return found
        time.sleep(0.2)
    return answer()


def samples(prometheus, query):
    answer = prometheus.get("/api/v1/query", params={"query": query}).raise_for_status()
    return [found for found in answer.json()["data"]["result"] if found["value"][1] != "NaN"]


def configured_for(service, folder):
    """Only the target, the place of the token and the pace differ from what is shipped."""
    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    (job,) = config["scrape_configs"]
    job["authorization"]["credentials_file"] = str(service.data_dir / "viewer.token")
    job["static_configs"] = [{"targets": [service.url.removeprefix("http://")]}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    return folder / "prometheus.yml"


@pytest.fixture(scope="module")
def prometheus(service, tmp_path_factory):
    folder = tmp_path_factory.mktemp("prometheus")
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    command = [
        tool("prometheus"),
        f"--config.file={configured_for(service, folder)}",
        f"--storage.tsdb.path={folder}",
        f"--web.listen-address={address}",
    ]
    with (
        subprocess.Popen(command) as process,
        httpx.Client(base_url=f"http://{address}", trust_env=False) as client,
    ):
        try:
            create(service, CHOSEN["experiment"])
            assert eventually(lambda: samples(client, "up == 1"))
            # A rate needs a scrape before the work, and the solver's series begin with its first.
            advance(service, CHOSEN["experiment"], 58)
            assert eventually(lambda: samples(client, "pulsefeed_reactor_fed_liters > 0"))
            advance(service, CHOSEN["experiment"], 78, faults=[Fault("dot_dropout", "B2", 62)])
            yield client
        finally:
            process.terminate()


@pytest.mark.parametrize("file", DASHBOARDS, ids=lambda file: file.stem)
def test_every_dashboard_query_returns_data(prometheus, file):
    dashboard = json.loads(file.read_text())
    variables = dashboard["templating"]["list"]
    chosen = {variable["name"]: CHOSEN[variable["name"]] for variable in variables}
    for variable in variables:
        selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
        query = f"count by ({label}) ({Template(selector).substitute(chosen)})"
        found = eventually(lambda query=query: samples(prometheus, query))
        assert chosen[variable["name"]] in {series["metric"][label] for series in found}
    targets = [target for panel in dashboard["panels"] for target in panel["targets"]]
    assert len(targets) >= 10
    for target in targets:
        query = Template(target["expr"]).substitute(chosen)
        found = eventually(lambda query=query: samples(prometheus, query))
        assert found, query
        assert set(re.findall(r"{{(\w+)}}", target["legendFormat"])) <= found[0]["metric"].keys()


def test_the_alert_rules_name_real_metrics_and_a_real_alarm_fires_one(prometheus):
    for metric in set(re.findall(r"pulsefeed_\w+", (DEPLOY / "prometheus/alerts.yml").read_text())):
        assert eventually(lambda metric=metric: samples(prometheus, metric)), metric
    firing = 'ALERTS{alertstate="firing", experiment="scraped", code="stale_dot"}'
    assert eventually(lambda: samples(prometheus, firing))
