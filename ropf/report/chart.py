"""Charts as inline SVG. A series is one path, so that a chart stays light however many points it has."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Literal

from ropf.report.markup import Html, tag

_TOP = 30
_TICKS = 6
# A range narrower than this share of its values is rounding noise, and is not magnified.
_FINEST = 1e-6
_MARGIN = 0.06
_CROWDED = 120

Point = tuple[float, float]
Style = Literal["value", "limit", "bound", "before"]


@dataclass(frozen=True)
class Frame:
    """A chart's size in pixels, and the room on its left for an axis."""

    width: int
    height: int
    left: int

    @property
    def right(self) -> int:
        return self.width - 24

    @property
    def bottom(self) -> int:
        return self.height - 46

    def across(self, x: "Axis", value: float) -> int:
        return round(self.left + (self.right - self.left) * x.share(value))

    def down(self, y: "Axis", value: float) -> int:
        return round(self.bottom - (self.bottom - _TOP) * y.share(value))


WHOLE, HALF = Frame(860, 300, 92), Frame(430, 240, 60)


@dataclass(frozen=True)
class Series:
    """`style` is a class of the page's style sheet. Steps hold each value until the next point."""

    label: str
    style: Style
    shape: Literal["dots", "line", "steps"]
    points: Sequence[Point]


@dataclass(frozen=True)
class Axis:
    title: str
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]

    def share(self, value: float) -> float:
        """How far along the axis a value lies. One beyond it is drawn at its end."""
        return min(max((value - self.low) / (self.high - self.low), 0.0), 1.0)


def axis(title: str, values: Iterable[float], *, least_step: float = 0.0) -> Axis:
    """An axis that covers the values, with ticks at round numbers."""
    values = list(values)
    low, high = min(values), max(values)
    span = max(high - low, least_step, _FINEST * max(abs(low), abs(high))) or 1.0
    rough = max(span / _TICKS, least_step)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    middle, reach = (low + high) / 2, span * (0.5 + _MARGIN)
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    multiples = range(math.ceil((middle - reach) / step), math.floor((middle + reach) / step) + 1)
    ticks = [(k * step, f"{k * step:,.{decimals}f}") for k in multiples]
    return Axis(title, middle - reach, middle + reach, ticks)


def chart(description: str, x: Axis, y: Axis, series: Sequence[Series], frame: Frame = WHOLE) -> Html:
    """Later series are drawn over earlier ones. Those with a label are in the legend."""
    parts = [text_at(x.title, (frame.left + frame.right) / 2, frame.height - 6, "middle")]
    parts.append(
        tag("g", text_at(y.title, -(_TOP + frame.bottom) / 2, 12, "middle"), transform="rotate(-90)"),
    )
    for value, label in y.ticks:
        level = frame.down(y, value)
        parts.append(tag("path", d=f"M{frame.left} {level}H{frame.right}", class_="grid"))
        parts.append(text_at(label, frame.left - 8, level + 4, "end"))
    for value, label in x.ticks:
        parts.append(tag("path", d=f"M{frame.across(x, value)} {_TOP}V{frame.bottom}", class_="grid"))
        parts.append(text_at(label, frame.across(x, value), frame.bottom + 17, "middle"))
    legend = frame.left
    for one in (one for one in series if one.points):
        width = 1.8 if one.shape != "dots" else 3.5 if len(one.points) > _CROWDED * frame.width / WHOLE.width else 8
        parts.append(tag("path", d=_path(one, x, y, frame), class_=one.style, stroke_width=width))
        if one.label:
            key = f"M{legend + 12} 12h0" if one.shape == "dots" else f"M{legend} 12h20"
            parts.append(tag("path", d=key, class_=one.style, stroke_width=width))
            parts.append(text_at(one.label, legend + 26, 16, "start"))
            legend += 50 + 7 * len(one.label)
    return drawing(description, frame.width, frame.height, parts)


def drawing(description: str, width: int, height: int, parts: Sequence[Html]) -> Html:
    svg = tag("svg", *parts, viewBox=f"0 0 {width} {height}", role="img", aria_label=description)
    return tag("div", svg, class_="scroll")


def _path(series: Series, x: Axis, y: Axis, frame: Frame) -> str:
    # Points that fall on the same pixel are drawn once.
    pixels = [pixel for pixel, _ in groupby((frame.across(x, a), frame.down(y, b)) for a, b in series.points)]
    move = {"dots": "M{} {}h0", "line": "L{} {}", "steps": "H{}V{}"}[series.shape]
    return "M{} {}h0".format(*pixels[0]) + "".join(move.format(*pixel) for pixel in pixels[1:])


def text_at(text: str, across: float, down: float, anchor: str, **attributes: object) -> Html:
    return tag("text", text, x=across, y=down, text_anchor=anchor, **attributes)
