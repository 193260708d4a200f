"""A plot as SVG that fills any box: its marks stretch, and its text and strokes do not."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from markupsafe import Markup, escape

from pulsefeed.views.axes import Axis
from pulsefeed.views.layers import GRID, Layer


class Rule(NamedTuple):
    """A straight line across the plot, at a time or at a level."""

    at: float
    style: str
    label: str = ""


@dataclass(frozen=True)
class Plot:
    title: str
    unit: str
    time: Axis
    height: Axis
    layers: Sequence[Layer]
    moments: Sequence[Rule] = ()
    levels: Sequence[Rule] = ()
    future_min: float | None = None
    """The plot is shaded from here on."""
    columns: int = 300
    """How much detail to keep."""

    @property
    def legend(self) -> list[Layer]:
        return list({a.label: a for a in self.layers if a.label and len(a.time_min)}.values())

    def svg(self, description: str, bare: bool = False) -> Markup:
        """`description` is read aloud. A bare plot has no ticks and no text."""
        parts = [
            *self._future(),
            *(() if bare else self._ticks()),
            *self._marks("clipped", "band", "specks", "line"),
            *self._rules(labelled=not bare),
            *self._marks("unclipped", "stems", "rings", "points"),
        ]
        opening = f'<svg class="plot" role="img" aria-label="{escape(description)}">'
        return Markup(f"{opening}{''.join(parts)}</svg>")

    def _marks(self, style: str, *shapes: str) -> Iterator[str]:
        yield f'<svg class="{style}" viewBox="0 0 {GRID} {GRID}" preserveAspectRatio="none">'
        for layer in self.layers:
            if layer.shape in shapes and (path := layer.path(self.time, self.height, self.columns)):
                yield f'<path class="{layer.shape} {layer.style}" d="{path}"/>'
                if layer.shape == "rings":
                    yield f'<path class="hole" d="{path}"/>'
        yield "</svg>"

    def _future(self) -> Iterator[str]:
        if self.future_min is not None and self.future_min < self.time.high:
            share = max(float(self.time.share(self.future_min)), 0)
            yield f'<rect class="future" x="{share:.2%}" width="{1 - share:.2%}" height="100%"/>'

    def _ticks(self) -> Iterator[str]:
        for at, label in self.height.ticks:
            y = f"{1 - self.height.share(at):.2%}"
            yield f'<line class="grid" x2="100%" y1="{y}" y2="{y}"/>'
            yield f'<text class="tick up" x="-6" y="{y}" dy="4">{label}</text>'
        for at, label in self.time.ticks:
            x = f"{self.time.share(at):.2%}"
            yield f'<text class="tick along" x="{x}" y="100%" dy="16">{label}</text>'

    def _rules(self, labelled: bool) -> Iterator[str]:
        for at, style, label in self.levels:
            y = f"{1 - self.height.share(at):.2%}"
            yield f'<line class="rule {style}" x2="100%" y1="{y}" y2="{y}"/>'
            if labelled and label:
                yield f'<text class="note {style}" x="4" y="{y}" dy="-4">{escape(label)}</text>'
        for at, style, label in self.moments:
            if not self.time.low <= at <= self.time.high:
                continue
            x = f"{self.time.share(at):.2%}"
            yield f'<line class="rule {style}" x1="{x}" x2="{x}" y2="100%"/>'
            if labelled and label:
                # "Now" passes the others, so it has a line of its own, above the plot.
                place = 'y="-4"' if style == "now" else 'y="100%" dy="29"'
                yield f'<text class="note along {style}" x="{x}" {place}>{escape(label)}</text>'
