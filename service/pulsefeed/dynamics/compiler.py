"""Builds C source into a shared library, once for each source, compiler and processor."""

import hashlib
import logging
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

_FLAGS = ("-O3", "-fPIC", "-shared", "-fno-math-errno", "-Werror=implicit-function-declaration")
_PROCESSOR_FIELDS = ("vendor_id", "model name", "flags", "Features", "CPU implementer", "CPU part")
_TIMEOUT_S = 600


def build_library(c_source: str) -> Path | None:
    """The cached library, built if need be. None if it cannot be built here."""
    compiler = shlex.split(os.environ.get("CC") or "cc")
    if not shutil.which(compiler[0]):
        _warn_once(f"no C compiler ({compiler[0]}) was found")
        return None
    # Only a processor that can be told from others gets code of its own.
    processor = processor_features()
    command = [*compiler, *_FLAGS, *(["-march=native"] if processor else [])]
    identity = "\n".join([c_source, *command, platform.system(), platform.machine(), processor])
    try:
        library = cache_folder() / f"{hashlib.sha256(identity.encode()).hexdigest()[:32]}.so"
        if not library.exists():
            _compile(c_source, command, library)
    except subprocess.CalledProcessError as error:
        _warn_once(f"the C compiler failed ({error.stderr.strip()[-300:]})")
        return None
    except (OSError, RuntimeError, subprocess.TimeoutExpired) as error:
        _warn_once(f"kernels could not be built ({error})")
        return None
    return library


def cache_folder() -> Path:
    if chosen := os.environ.get("PULSEFEED_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pulsefeed"


def processor_features() -> str:
    """What `-march=native` depends on, or nothing where the system does not tell."""
    try:
        first_core = Path("/proc/cpuinfo").read_text().split("\n\n")[0]
    except OSError:
        return ""
    return "\n".join(line for line in first_core.splitlines() if line.startswith(_PROCESSOR_FIELDS))


def _compile(c_source: str, command: list[str], library: Path) -> None:
    library.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=library.parent) as folder:
        source, built = Path(folder, "kernel.c"), Path(folder, "kernel.so")
        source.write_text(c_source)
        subprocess.run(
            [*command, str(source), "-o", str(built), "-lm"],
            check=True,
            capture_output=True,
            text=True,
            timeout=_TIMEOUT_S,
        )
        built.replace(library)  # atomic, as several workers may build at once


@cache
def _warn_once(cause: str) -> None:
    logging.getLogger(__name__).warning(
        "Using CasADi's interpreter, which is far slower: %s. Install a C compiler, and check "
        "that PULSEFEED_CACHE_DIR is writable.",
        cause,
    )
