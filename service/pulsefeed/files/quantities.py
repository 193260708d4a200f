"""What a map looks for in a table, and how each number found becomes ours."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

from pulsefeed.files.data_map import ChannelSource, DataMap, Source, known_channels
from pulsefeed.files.errors import Unreadable, quoted
from pulsefeed.files.units import scale_of, units_of

Role = Literal["channel", "event", "counter", "level"]

_UNIT_IN_BRACKETS = re.compile(r"(.*?) ?[\[(]([^\[\]()]*)[\])]")


def name_key(name: object) -> str:
    """What is left of a name when letter case and spacing are set aside."""
    whole = isinstance(name, float) and name.is_integer()
    text = unicodedata.normalize("NFKC", f"{name:.0f}" if whole else str(name))
    return " ".join(text.casefold().replace("_", " ").lstrip("#").split())


@dataclass(frozen=True, eq=False)
class Quantity:
    target: str
    """One of our channels or kinds of event."""
    role: Role
    """A counter is a cumulative volume; the level is the volume in the reactor."""
    names: tuple[str, ...]
    unit: str
    """The lab's."""
    scale: float
    blank: float

    @property
    def is_assay(self) -> bool:
        return self.role == "channel" and self.target not in ("dot", "ph")

    @property
    def zero_counts(self) -> bool:
        """Elsewhere a volume of 0 only fills the column up."""
        return self.role != "event" or self.target in ("inducer", "stirrer")

    def check_unit(self, written: object) -> None:
        """A unit that the table itself states must be the map's."""
        units = units_of(self.target, is_channel=self.role == "channel")
        if scale_of(str(written), units) not in (None, scale_of(self.unit, units)):
            raise Unreadable(
                f"{quoted(self.names[0])} is in {quoted(written)} here and in {self.unit} in the "
                "map. Set its `unit` there."
            )

    def is_called(self, name: object) -> bool:
        """Whether that is one of its names, perhaps with its unit in brackets."""
        keys = [name_key(own) for own in self.names]
        if name_key(name) in keys:
            return True
        stated = _UNIT_IN_BRACKETS.fullmatch(str(name)[:200].strip())
        if not stated or name_key(stated[1]) not in keys:
            return False
        self.check_unit(stated[2])
        return scale_of(stated[2], {self.unit: 1.0}) is not None


def quantities_of(data_map: DataMap) -> list[Quantity]:
    """A map that names nothing finds our channels under our own names."""
    channels = data_map.channels
    if not (channels or data_map.events or data_map.volume):
        channels = {name: ChannelSource(name=(name,)) for name in known_channels()}
    found = [_quantity(name, "channel", source) for name, source in channels.items()]
    for kind, event in data_map.events.items():
        found.append(_quantity(kind, "counter" if event.cumulative else "event", event))
    if data_map.volume:
        found.append(_quantity("volume", "level", data_map.volume))
    return found


def _quantity(target: str, role: Role, source: Source) -> Quantity:
    units = units_of(target, is_channel=role == "channel")
    unit = source.unit or next(iter(units))
    scale, blank = (scale_of(unit, units) or 1.0) * source.factor, 0.0
    if isinstance(source, ChannelSource):
        scale, blank = scale * source.dilution, source.blank
    return Quantity(target, role, source.name, unit, scale, blank)
