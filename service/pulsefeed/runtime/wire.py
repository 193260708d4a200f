"""How tasks and their results travel between the service and its workers."""

import copyreg
import io
import pickle
import struct
from functools import lru_cache
from typing import Any

from pulsefeed.experiment.records import Dose, Event, History, Series
from pulsefeed.experiment.settings import Experiment

LENGTH = struct.Struct("!Q")
_REMEMBERED_SETTINGS = 1024  # each group has its own


def framed(message: object) -> bytes:
    """Its length, then what `pickle.loads` turns back into the message."""
    content = io.BytesIO()
    pickler = pickle.Pickler(content, pickle.HIGHEST_PROTOCOL)
    pickler.dispatch_table = copyreg.dispatch_table | _SHORTCUTS
    pickler.dump(message)
    return LENGTH.pack(content.tell()) + content.getvalue()


@lru_cache(_REMEMBERED_SETTINGS)
def _packed_settings(experiment: Experiment) -> tuple[Any, ...]:
    """They never change, so each side converts them once."""
    return _unpacked_settings, (pickle.dumps(experiment, pickle.HIGHEST_PROTOCOL),)


@lru_cache(_REMEMBERED_SETTINGS)
def _unpacked_settings(packed: bytes) -> Any:
    return pickle.loads(packed)


def _packed_history(history: History) -> tuple[Any, ...]:
    """As plain tuples, which pickle several times faster than named ones."""
    measurements = {name: (s.time_min, s.value) for name, s in history.measurements.items()}
    events, doses = (list(map(tuple, rows)) for rows in (history.events, history.doses))
    return _unpacked_history, (measurements, events, doses)


def _unpacked_history(measurements: dict[str, Any], events: list[Any], doses: list[Any]) -> History:
    series = {name: Series(*columns) for name, columns in measurements.items()}
    return History(series, tuple(map(Event._make, events)), tuple(map(Dose._make, doses)))


_SHORTCUTS: dict[type, Any] = {Experiment: _packed_settings, History: _packed_history}
