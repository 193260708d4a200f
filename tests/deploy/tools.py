"""Programs that are not Python packages, and so may be missing from a user's machine."""

import os
import shutil
import sys
from pathlib import Path

import pytest


def tool(*names):
    """The path of the first that is installed. Without any, a test is skipped, but fails in CI."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    for name in names:
        if found := shutil.which(name, path=path):
            return found
    stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    return stop(f"{names[0]} is not installed")
