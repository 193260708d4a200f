"""Numbers and phrases that the studies' tables share."""

import math

from pulsefeed.studies.score import BREACH_POINTS, Score

BREACH = f"A breach is a reactor whose true DOT goes over {BREACH_POINTS:g} point below its bound."


def cell(value: float, decimals: int = 1) -> str:
    return f"{value:z.{decimals}f}" if math.isfinite(value) else "–"


def breaches(score: Score) -> str:
    return f"{score.breaches} of {len(score.reactors)}"


def alarms(score: Score) -> str:
    return ", ".join(f"{count} {code}" for code, count in sorted(score.alarms.items())) or "none"
