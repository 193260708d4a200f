"""The units that a map may name, each as a multiple of ours."""

import unicodedata

SECONDS = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}

# The first unit of each table is ours.
_VOLUME = {"µL": 1.0, "nL": 1e-3, "mL": 1e3, "L": 1e6}
_CONCENTRATION = {"g/L": 1.0, "mg/mL": 1.0, "mg/L": 1e-3, "µg/mL": 1e-3, "mg/dL": 1e-2}
_OTHERS = {"dot": {"%": 1.0, "fraction": 100.0}, "ph": {"pH": 1.0}, "stirrer": {"rpm": 1.0}}
_G_PER_MMOL = {"glucose": 0.18016, "acetate": 0.06005, "ethanol": 0.04607}


def units_of(target: str, *, is_channel: bool) -> dict[str, float]:
    """The units of a channel, or of an event's volume."""
    if target in _OTHERS:
        return _OTHERS[target]
    if not is_channel:
        return _VOLUME
    molar = dict.fromkeys(("mM", "mmol/L"), _G_PER_MMOL[target]) if target in _G_PER_MMOL else {}
    return _CONCENTRATION | molar


def scale_of(unit: str, units: dict[str, float]) -> float | None:
    wanted = _plain(unit)
    return next((scale for name, scale in units.items() if _plain(name) == wanted), None)


def _plain(unit: str) -> str:
    folded = unicodedata.normalize("NFKC", unit).casefold()
    return folded.replace("\N{GREEK SMALL LETTER MU}", "u").replace(" ", "").strip("[]()")
