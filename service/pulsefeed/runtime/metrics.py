"""What this process has done since it started. `gauges` has what the database says."""

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)

disable_created_metrics()  # type: ignore[no-untyped-call]

REGISTRY = CollectorRegistry()
ProcessCollector(registry=REGISTRY)

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120)


def _counter(name: str, meaning: str, **labels: tuple[str, ...]) -> Counter:
    """Each label's values start at 0, so that the first increase shows as one."""
    counter = Counter(f"pulsefeed_{name}", meaning, list(labels), registry=REGISTRY)
    for values in labels.values():
        for value in values:
            counter.labels(value)
    return counter


def _durations(name: str, meaning: str, *labels: str) -> Histogram:
    return Histogram(f"pulsefeed_{name}", meaning, labels, registry=REGISTRY, buckets=_SECONDS)


CYCLE_DURATION = _durations("cycle_duration_seconds", "A whole cycle: read, solve and store.")
SOLVER_DURATION = _durations("solver_duration_seconds", "One solve that gave an answer.", "kind")
REQUEST_DURATION = _durations(
    "http_request_duration_seconds", "One HTTP request.", "method", "route", "status"
)
SOLVER_FAILURES = _counter("solver_failures", "Solves that gave no answer.", kind=("mhe", "mpc"))
FALLBACKS = _counter("fallbacks", "Pulses published with the source fallback.")
CYCLE_ERRORS = _counter("cycle_errors", "Scheduled cycles that could not be run or stored.")
MISSED_SLOTS = _counter("missed_slots", "Slots for which no cycle ran in time.")
PUSH_ATTEMPTS = _counter("push_attempts", "Pushes to the robot.", outcome=("accepted", "failed"))
ROWS_RECEIVED = _counter(
    "rows_received", "New rows stored over HTTP.", table=("measurements", "events")
)
