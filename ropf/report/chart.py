"""Charts as inline SVG. A series is one path, so that a chart stays light however many points it has."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Literal

from ropf.report.markup import Html, tag

_WIDTH, _HEIGHT = 860, 300
_LEFT, _RIGHT, _TOP, _BOTTOM = 92, 836, 30, 254
_TICKS = 6
# A range narrower than this share of its values is rounding noise, and is not magnified.
_FINEST = 1e-6
_MARGIN = 0.06
_CROWDED = 200

Point = tuple[float, float]


@dataclass(frozen=True)
class Series:
    """`style` is a class of the page's style sheet. Steps hold each value until the next point."""

    label: str
    style: Literal["value", "limit", "bound"]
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


def chart(description: str, x: Axis, y: Axis, series: Sequence[Series]) -> Html:
    """Later series are drawn over earlier ones. Those with a label are in the legend."""
    parts = [_text(x.title, (_LEFT + _RIGHT) / 2, _HEIGHT - 6, "middle")]
    parts.append(
        tag("g", _text(y.title, -(_TOP + _BOTTOM) / 2, 12, "middle"), transform="rotate(-90)"),
    )
    for value, label in y.ticks:
        level = _down(y, value)
        parts.append(tag("path", d=f"M{_LEFT} {level}H{_RIGHT}", class_="grid"))
        parts.append(_text(label, _LEFT - 8, level + 4, "end"))
    for value, label in x.ticks:
        parts.append(tag("path", d=f"M{_across(x, value)} {_TOP}V{_BOTTOM}", class_="grid"))
        parts.append(_text(label, _across(x, value), _BOTTOM + 17, "middle"))
    legend = _LEFT
    for one in (one for one in series if one.points):
        width = 1.8 if one.shape != "dots" else 3.5 if len(one.points) > _CROWDED else 8
        parts.append(tag("path", d=_path(one, x, y), class_=one.style, stroke_width=width))
        if one.label:
            key = f"M{legend + 12} 12h0" if one.shape == "dots" else f"M{legend} 12h20"
            parts.append(tag("path", d=key, class_=one.style, stroke_width=width))
            parts.append(_text(one.label, legend + 26, 16, "start"))
            legend += 50 + 7 * len(one.label)
    drawing = tag("svg", *parts, viewBox=f"0 0 {_WIDTH} {_HEIGHT}", role="img", aria_label=description)
    return tag("div", drawing, class_="scroll")


def _path(series: Series, x: Axis, y: Axis) -> str:
    # Points that fall on the same pixel are drawn once.
    pixels = [pixel for pixel, _ in groupby((_across(x, a), _down(y, b)) for a, b in series.points)]
    move = {"dots": "M{} {}h0", "line": "L{} {}", "steps": "H{}V{}"}[series.shape]
    return "M{} {}h0".format(*pixels[0]) + "".join(move.format(*pixel) for pixel in pixels[1:])


def _across(x: Axis, value: float) -> int:
    return round(_LEFT + (_RIGHT - _LEFT) * x.share(value))


def _down(y: Axis, value: float) -> int:
    return round(_BOTTOM - (_BOTTOM - _TOP) * y.share(value))


def _text(text: str, across: float, down: float, anchor: str) -> Html:
    return tag("text", text, x=across, y=down, text_anchor=anchor)
