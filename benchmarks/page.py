"""How fast the page draws 48 reactors at hour 24, and what open pages cost the robot.

The run goes through a real service and PostgreSQL, and the page through a real Chromium.
"""

import statistics
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil
from playwright.sync_api import Browser

from benchmarks.table import Row, ms, print_rows
from pulsefeed.api.page import sign_in_link
from pulsefeed.runtime.local import RunningService, running_service
from pulsefeed.simulator.design import paper_experiment
from tests.page.browser import LAPTOP, chromium
from tests.page.plates import advance, path_of

NAME = "page"
REPEATS = 5
OPEN_PAGES = 20
POLL_S = 2  # that of the page's script
WATCH_S = 40
VIEWS = {
    "plate": "view=plate",
    "reactor": "view=reactor&reactor=D3",
    "conditions": "view=conditions",
}
SETTLE_S = 3  # a new window is busy with itself at first, which a user's open browser is not

# Playwright's own ways to wait either poll slowly or are refused by the page's policy.
_UNTIL_PLOTTED = """async () => {
    while (!document.querySelector(".plot")) await new Promise(requestAnimationFrame);
}"""


def discard_drawings(service: RunningService) -> None:
    """An entry in the log makes the service read and draw every view afresh."""
    with service.client() as client:
        for action in ("pause", "resume"):
            body = {"reactors": ["H6"], "reason": "benchmark"}
            client.post(f"{path_of(NAME)}/{action}", json=body).raise_for_status()


def processor_s() -> Counter[int]:
    """The time used so far by each process under this one: browser, service and database."""
    used: Counter[int] = Counter()
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            used[process.pid] = sum(process.cpu_times()[:2])
    return used


def paint(browser: Browser, service: RunningService, view: str) -> tuple[float, float]:
    """Seconds on the clock and on all processors, from opening the link with nothing cached."""
    discard_drawings(service)
    with browser.new_context(viewport=LAPTOP) as context:
        page = context.new_page()
        time.sleep(SETTLE_S)
        before, began = processor_s(), time.monotonic()
        page.goto(f"{sign_in_link(service.url, service.tokens['viewer'], NAME)}&{view}")
        page.evaluate(_UNTIL_PLOTTED)
        page.screenshot(type="jpeg")  # so the time includes the pixels, and a little more
        return time.monotonic() - began, (processor_s() - before).total()


def polling_s(service: RunningService, open_pages: int) -> tuple[float, float]:
    """The median and 99th percentile of the robot's poll, while pages poll as their script does."""
    done = threading.Event()

    def watch(index: int) -> None:
        address = f"/page/view?experiment={NAME}&{list(VIEWS.values())[index % len(VIEWS)]}"
        with service.client("viewer") as client:
            revision = ""
            done.wait(POLL_S * index / open_pages)
            while not done.wait(POLL_S):
                answer = client.get(f"{address}&have={revision}").raise_for_status()
                revision = answer.json()["revision"]

    pages = [threading.Thread(target=watch, args=(index,)) for index in range(open_pages)]
    for page in pages:
        page.start()
    took_s, until = [], time.monotonic() + WATCH_S
    with service.client("robot") as client:
        while time.monotonic() < until:
            answer = client.get(f"{path_of(NAME)}/pulses?state=pending").raise_for_status()
            took_s.append(answer.elapsed.total_seconds())
            time.sleep(0.02)
    done.set()
    for page in pages:
        page.join()
    return statistics.median(took_s), statistics.quantiles(took_s, n=100)[98]


def measure(browser: Browser, service: RunningService) -> Iterator[Row]:
    for title, view in VIEWS.items():
        took, used = zip(*(paint(browser, service, view) for _ in range(REPEATS)), strict=True)
        measured = f"{ms(statistics.median(took))} (worst of {REPEATS}: {ms(max(took))})"
        yield Row(f"From link to pixels: {title}", measured, "under 1 s", max(took) < 1)
        yield Row("  processor time, all processes", ms(statistics.median(used)))
    with service.client("viewer") as client:
        report = client.get(f"{path_of(NAME)}/report").raise_for_status()
    yield Row(
        "The report", f"{ms(report.elapsed.total_seconds())}, {len(report.content) / 1e6:.1f} MB"
    )
    for pages in (0, OPEN_PAGES):
        median_s, p99_s = polling_s(service, pages)
        measured = f"median {ms(median_s)}, 99th percentile {ms(p99_s)}"
        yield Row(f"The robot's poll with {pages} pages open", measured)


def main() -> None:
    experiment = paper_experiment(replicates=6, name=NAME, duration_min=25 * 60)
    with (
        tempfile.TemporaryDirectory() as folder,
        running_service(Path(folder)) as service,
        service.client() as client,
        chromium() as browser,
    ):
        client.post("/v1/experiments", json=experiment.model_dump(mode="json")).raise_for_status()
        print("Running 48 reactors to hour 24, which takes a few minutes", file=sys.stderr)
        advance(service, NAME, 24 * 60)
        print_rows(measure(browser, service))


if __name__ == "__main__":
    main()
