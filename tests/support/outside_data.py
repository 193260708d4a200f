"""Other groups' files, which lie beside the checkout and are no part of it."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def outside(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"../shared/{name} is not there")
    return path
