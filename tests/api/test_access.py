import http.client
import json
import stat
from pathlib import Path

import httpx
import pytest

from tests.support.runs import Run

SPECIFICATION = json.loads((Path(__file__).parents[2] / "docs" / "openapi.json").read_text())
OPERATIONS = [
    (method.upper(), path)
    for path, methods in SPECIFICATION["paths"].items()
    for method in methods
    if path not in ("/healthz", "/readyz")
]
ROBOT_POSTS = ("/measurements", "/events", "/clock", "/pulses/claim", "/pulses/ack")
MIB = 2**20


@pytest.fixture(scope="module")
def run(service):
    return Run(service)


def statuses(run, client):
    return {
        (method, path): client.request(
            method, path.format(name=run.name, reactor="A1"), content=b'"not a valid body"'
        ).status_code
        for method, path in OPERATIONS
    }


@pytest.mark.parametrize("header", [None, "Bearer", "Bearer wrong", "Bearer µ", "Basic {token}"])
def test_a_stranger_gets_401_everywhere(run, service, header):
    offered = header and header.format(token=service.tokens["operator"]).encode()
    headers = {"Authorization": offered} if offered else {}
    with httpx.Client(base_url=service.url, headers=headers, trust_env=False) as client:
        assert set(statuses(run, client).values()) == {401}


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/"])
def test_health_and_the_sign_in_page_are_open(service, path):
    assert httpx.get(service.url + path, trust_env=False).status_code == 200


def test_a_viewer_reads_everything_and_writes_nothing(run, service):
    for (method, path), status in statuses(run, service.client("viewer")).items():
        assert status == (200 if method == "GET" else 403), path


def test_the_robot_posts_only_data_the_clock_claims_and_acknowledgements(run, service):
    for (method, path), status in statuses(run, service.client("robot")).items():
        if method == "POST":
            assert status == (422 if path.endswith(ROBOT_POSTS) else 403), path


def test_generated_tokens_are_private_and_never_logged(run, service):
    run.client.get(f"{run.path}/pulses?state=nonsense")
    for role, token in service.tokens.items():
        assert stat.S_IMODE((service.data_dir / f"{role}.token").stat().st_mode) == 0o600
        assert token not in service.log_file.read_text()


def announce_a_body(service, path, headers):
    """Sends the headers alone, so that an answer shows that the body was not waited for."""
    connection = http.client.HTTPConnection(service.url.removeprefix("http://"), timeout=60)
    connection.request("POST", path, headers=headers)
    status = connection.getresponse().status
    connection.close()
    return status


def test_a_body_that_announces_its_size_is_refused_unread(run, service):
    headers = {"Content-Length": str(16 * MIB + 1), **run.client.headers}
    assert announce_a_body(service, f"{run.path}/measurements", headers) == 413


def test_a_strangers_body_is_not_read(run, service):
    assert announce_a_body(service, f"{run.path}/measurements", {"Content-Length": "1000"}) == 401


def test_a_body_that_hides_its_size_is_cut_off_at_the_limit(run):
    response = run.client.post(f"{run.path}/measurements", content=(b" " * MIB for _ in range(17)))
    assert response.status_code == 413


def test_a_small_body_of_very_many_values_is_not_parsed(run):
    response = run.client.post(f"{run.path}/events", content=b"[" + b"{}," * 2_000_000 + b"{}]")
    assert response.status_code == 413


def test_more_rows_than_the_limit_are_refused(run):
    response = run.send("/measurements", [run.measurement(1, 50)] * 100_001)
    assert response.status_code == 422
    assert "100000" in response.json()["detail"]


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"{",
        b"\xff\xfe\xfd",
        b"[" * 100_000,
        b"[" + b"9" * 5000 + b"]",
        b"null",
        b'{"\\ud800": 1}',
    ],
    ids=["empty", "cut off", "not text", "deep", "long number", "null", "half a character"],
)
def test_a_body_that_is_not_what_was_asked_for_is_422(run, content):
    for path in ("/v1/experiments", f"{run.path}/measurements", f"{run.path}/clock"):
        assert run.client.post(path, content=content).status_code == 422


@pytest.mark.parametrize("name", ["nothing", "%00", "%ff", "x" * 5000, "'%3B--"], ids=range(5))
def test_an_unknown_name_is_404(run, name):
    assert run.client.get(f"/v1/experiments/{name}/pulses").status_code == 404
    assert run.client.get(f"{run.path}/reactors/{name}").status_code == 404
