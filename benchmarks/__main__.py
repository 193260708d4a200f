"""Measures the targets for speed, and prints them as one table. Run it on an idle machine."""

import argparse
import os
import runpy
import sys
import time

from threadpoolctl import threadpool_limits

from benchmarks.cycles import age, cycle, polling, reactors
from benchmarks.demo import demo
from benchmarks.ingest import ingest
from benchmarks.mpc import mpc
from benchmarks.table import print_rows
from benchmarks.workers import workers

TARGETS = {
    measure.__name__: measure
    for measure in (mpc, cycle, demo, reactors, age, workers, polling, ingest)
}
SEPARATE = {
    "convert": "Converting a 50 MB export.",
    "page": "The operator's page for 48 reactors.",
    "memory": "The service's memory over a long run.",
    "soak": "Whole campaigns with 200 injected faults.",
}


def main() -> int:
    if sys.argv[1:] and sys.argv[1] in SEPARATE:
        del sys.argv[0]
        runpy.run_module(f"benchmarks.{sys.argv[0]}", run_name="__main__", alter_sys=True)
        return 0

    listed = [f"  {name:10}{measure.__doc__}" for name, measure in TARGETS.items()]
    listed += ["", "Each of these runs only by name, alone, with arguments of its own:"]
    listed += [f"  {name:10}{purpose}" for name, purpose in SEPARATE.items()]
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description=__doc__,
        epilog="\n".join(["names:", *listed]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="all the targets if left out")
    names = parser.parse_args().names or list(TARGETS)
    if unknown := [name for name in names if name not in TARGETS]:
        parser.error(f"{unknown[0]!r} is not one of {', '.join(TARGETS)}")

    print(f"Load average {os.getloadavg()[0]:.1f}, on {_keep_to_two_cores()} cores")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for IPOPT's own copy, which is loaded later
    rows = []
    try:
        with threadpool_limits(1):
            for name in names:
                started = time.monotonic()
                rows += TARGETS[name]()
                print(f"{name} took {time.monotonic() - started:.0f} s", file=sys.stderr)
    finally:
        print_rows(rows)
    return int(any(row.met is not None and not row.met for row in rows))


def _keep_to_two_cores() -> int | None:
    """The targets are for two. Child processes inherit the choice."""
    if not hasattr(os, "sched_setaffinity"):
        return os.cpu_count()
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    return len(os.sched_getaffinity(0))


if __name__ == "__main__":
    sys.exit(main())
