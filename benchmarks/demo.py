"""`pulsefeed demo`, as a user runs it."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from benchmarks.table import Row
from pulsefeed.runtime.solving import warm_up_models


def demo() -> Iterator[Row]:
    """`pulsefeed demo`, once kernels are cached."""
    warm_up_models(None)
    with tempfile.TemporaryDirectory(prefix="pulsefeed-bench-") as folder:
        command, started = [sys.executable, "-m", "pulsefeed", "demo"], time.perf_counter()
        subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, check=True)
        seconds = time.perf_counter() - started
    yield Row("pulsefeed demo", f"{seconds:.0f} s", "about 30 s (33 at most)", seconds <= 33)
