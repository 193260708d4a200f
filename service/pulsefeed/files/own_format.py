"""The tables that we write, and the maps by which they read back."""

from functools import cache

from pulsefeed.files.data_map import EVENT_KINDS, DataMap
from pulsefeed.files.quantities import name_key
from pulsefeed.files.tables import Cells

HEADERS = {
    "measurements": ("reactor", "channel", "time", "value", "valid", "remark"),
    "events": ("reactor", "time", "kind", "volume_ul", "rpm", "valid", "remark"),
    "pulses": (
        *("reactor", "due", "volume_ul", "state", "source", "reason"),
        *("acknowledged_time", "acknowledged_ul"),
    ),
    "estimates": ("reactor", "time", "phase", "quantity", "value", "sd"),
    "parameters": ("reactor", "time", "parameter", "value", "sd", "identifiable"),
    "alarms": ("reactor", "code", "raised", "cleared", "message"),
    "log": ("time", "who", "action", "reactors", "reason", "details"),
}
_RESULTS = ("estimates", "parameters", "alarms", "log")


@cache
def own_maps() -> list[DataMap]:
    """For measurements, events and delivered pulses, in that order."""
    named = {"reactor": "reactor"}
    keys = (
        {"columns": named},
        {
            "columns": named | {"channel": "kind", "value": "volume_ul"},
            "events": {kind: kind for kind in EVENT_KINDS} | {"stirrer": ["rpm", "stirrer"]},
            "min_stirrer_step_rpm": 0,
        },
        {
            "columns": named | {"time": "acknowledged_time"},
            "events": {"glucose": "acknowledged_ul"},
        },
    )
    return [DataMap.model_validate(one) for one in keys]


def own_map_for(header: Cells) -> DataMap | None:
    """None for our tables of results, which are not data."""
    names = set(map(name_key, header))
    if any(names >= set(HEADERS[table]) for table in _RESULTS):
        return None
    measurements, events, pulses = own_maps()
    return pulses if "acknowledged ul" in names else events if "kind" in names else measurements
