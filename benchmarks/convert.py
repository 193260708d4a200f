"""Times `pulsefeed convert` on a 50 MB export, beside a bare copy with Python's csv module.

python -m benchmarks.convert [MEGABYTES]
"""

import csv
import os
import random
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

MAP = Path(__file__).parents[1] / "examples" / "maps" / "chronograf_dot.toml"
HEADER = ("time", "Presens_data.O2_value", "position")
REACTORS = 48


def write_export(path: Path, megabytes: float, resaved: bool) -> int:
    """Shaped like Chronograf's, or like that file after a German spreadsheet. Gives its rows."""
    draw, when, rows = random.Random(1), datetime(2027, 3, 13, tzinfo=UTC), 0
    with path.open("w", encoding="utf-8") as file:
        file.write(";".join(HEADER) if resaved else ",".join(f'"{name}"' for name in HEADER))
        while file.tell() < megabytes * 1e6:
            when += timedelta(seconds=10)
            stamp = f"{when:%d.%m.%Y %H:%M:%S}" if resaved else f"{when:%Y-%m-%dT%H:%M:%S}.000Z"
            for position in range(REACTORS):
                dot = f"{draw.uniform(0, 105):.2f}"
                if resaved:
                    file.write(f"\n{stamp};{dot.replace('.', ',')};{position}")
                else:
                    file.write(f'\n"{stamp}","{dot}","{position}"')
            rows += REACTORS
    return rows


def copy_seconds(path: Path, delimiter: str) -> float:
    began = time.process_time()
    with path.open(newline="") as source, path.with_name("copy.csv").open("w") as copy:
        csv.writer(copy).writerows(csv.reader(source, delimiter=delimiter))
    return time.process_time() - began


def convert(path: Path, rows: int) -> tuple[float, float]:
    """Processor seconds and peak megabytes of the whole command."""
    output = path.with_name("tidy.csv")
    command = [sys.executable, "-m", "pulsefeed", "convert", str(path), "--map", str(MAP)]
    with output.open("w") as tidy:
        process = subprocess.Popen(command, stdout=tidy, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
    if status or output.read_bytes().count(b"\n") != rows + 1:
        raise SystemExit(f"`{' '.join(command)}` failed or lost rows")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return usage.ru_utime + usage.ru_stime, peak_bytes / 1e6


def main(megabytes: float = 50) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "export.csv")
        for name, resaved in (("as exported", False), ("semicolons, day-first dates", True)):
            rows = write_export(path, megabytes, resaved)
            bare_s = copy_seconds(path, ";" if resaved else ",")
            seconds, peak_mb = convert(path, rows)
            print(
                f"{megabytes:g} MB, {name}: {rows:,} rows in {seconds:.1f} s of processor time, "
                f"{seconds / bare_s:.1f} times a bare copy, with {peak_mb:.0f} MB at the peak"
            )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
