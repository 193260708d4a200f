"""Whether the memory of the service and its workers stays flat over a long simulated run."""

import argparse
import asyncio
import statistics
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import psutil

from pulsefeed.runtime.local import running_service
from pulsefeed.simulator.design import ROWS, paper_experiment
from pulsefeed.simulator.robot import robot_for

SPAN_H = 8
MOST_GROWTH = 1.1  # of the last span over the second: in the first, the window is still filling


async def watch(service, name):
    """Resident MB of the service and of its largest worker after each cycle, by span."""
    process, readings = psutil.Process(service.process.pid), defaultdict(list)
    token, database_url = service.tokens["robot"], service.database_url
    async with robot_for(name, service.url, token, database_url=database_url) as robot:
        async for now_min in robot.rounds():
            if 0 < now_min < robot.experiment.duration_min:
                workers = [child for child in process.children() if child.name() != "postgres"]
                worker_mb = max(worker.memory_info().rss for worker in workers) / 1e6
                span = int(now_min // (60 * SPAN_H))
                readings[span].append((process.memory_info().rss / 1e6, worker_mb))
    return [list(map(statistics.median, zip(*span, strict=True))) for span in readings.values()]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=72, choices=range(24, 337, SPAN_H))
    parser.add_argument("--triplicates", type=int, default=8, choices=range(1, 9))
    options = parser.parse_args()
    experiment = paper_experiment(
        ROWS[: options.triplicates],
        duration_min=60 * options.hours,
        vessel={"capacity_ml": 100},  # so that planning and feeding never stop
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        running_service(Path(folder), workers=2) as service,
    ):
        with service.client() as client:
            client.post(
                "/v1/experiments", json=experiment.model_dump(mode="json")
            ).raise_for_status()
        spans = asyncio.run(watch(service, experiment.name))
    print(f"{len(experiment.reactors)} reactors\n   hours  service MB  worker MB")
    for number, (service_mb, worker_mb) in enumerate(spans):
        print(
            f"{SPAN_H * number:3} to {SPAN_H * (number + 1):<3}{service_mb:10.0f}{worker_mb:11.0f}"
        )
    growth = [last / second for last, second in zip(spans[-1], spans[1], strict=True)]
    print(f"last over second: service {growth[0]:.3f}, worker {growth[1]:.3f}")
    return int(max(growth) > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
