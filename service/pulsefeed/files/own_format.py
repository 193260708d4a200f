"""The tables that we write, and the maps by which they read back."""

from functools import cache

from pulsefeed.files.data_map import EVENT_KINDS, DataMap
from pulsefeed.files.quantities import name_key
from pulsefeed.files.tables import Cells

HEADERS = {
    "measurements": ("reactor", "channel", "time", "value", "valid"),
    "events": ("reactor", "time", "kind", "volume_ul", "rpm", "valid"),
    "pulses": (
        *("reactor", "due", "volume_ul", "state", "source", "reason"),
        *("delivered_time", "delivered_ul"),
    ),
    "estimates": ("reactor", "time", "quantity", "value", "sd"),
    "parameters": ("reactor", "time", "parameter", "value", "sd", "identifiable"),
    "log": ("time", "who", "action", "reason", "details"),
}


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
        {"columns": named | {"time": "delivered_time"}, "events": {"glucose": "delivered_ul"}},
    )
    return [DataMap.model_validate(one) for one in keys]


def own_map_for(header: Cells) -> DataMap | None:
    """None for our tables of results, which are not data."""
    names = set(map(name_key, header))
    if any(names >= set(HEADERS[table]) for table in ("estimates", "parameters", "log")):
        return None
    measurements, events, pulses = own_maps()
    return pulses if "delivered ul" in names else events if "kind" in names else measurements
