"""The diagram of the grid: buses coloured by their voltage, with the actions and the broken limits marked."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.report.chart import drawing, text_at
from ropf.report.layout import positions
from ropf.report.markup import Html, section, tag
from ropf.report.naming import short_names
from ropf.results.result import Result

_WIDTH, _MOST_HEIGHT, _BORDER, _LEGEND = 860, 700, 52, 50
# From low to high, with 1 per unit in the middle. They also differ for readers who confuse red and green.
_COLOURS = ("#8c3b04", "#d2700f", "#f5a947", "#fbdca3", "#e6e9e4", "#b5d8ea", "#6aaed6", "#2f79b8", "#123f7d")
_STEPS = (0.005, 0.01, 0.015, 0.02, 0.025, 0.03, 0.04)
_LABELLED, _MARKED = 40, 30


@dataclass(frozen=True, eq=False)
class _Canvas:
    """Each bus's pixel as a complex number, and the diameter of its dot."""

    at: Floats
    height: int
    dot: float

    def dots(self, buses: Iterable[int], width: float, **style: str) -> Html:
        pixels = dict.fromkeys(map(_pixel, self.at[list(buses)].tolist()))
        return tag("path", d="".join(f"M{pixel}h0" for pixel in pixels), stroke_width=f"{width:.1f}", **style)

    def lines(self, ends: Ints, width: float, style: str) -> Html:
        strokes = dict.fromkeys(f"M{_pixel(a)} {_pixel(b)}" for a, b in self.at[ends].tolist())
        return tag("path", d="".join(strokes), stroke_width=f"{width:.1f}", class_=style)


def diagram(result: Result) -> list[Html]:
    buses, index = result.buses, {row["bus"]: k for k, row in enumerate(result.buses)}
    ends = np.array(
        [(index[row["from_bus"]], index[row["to_bus"]]) for row in (*result.branches, *result.links)], dtype=np.int64
    ).reshape(-1, 2)
    points, known = positions(np.array([(row.get("x"), row.get("y")) for row in buses], dtype=np.float64), ends)
    canvas, vm = _fitted(points), buses.column("vm")
    step = next((step for step in _STEPS if np.quantile(np.abs(vm - 1), 0.99) <= 4.5 * step), _STEPS[-1])
    parts = [
        *_branches(result, canvas, ends),
        *_halos(result, canvas, index),
        *_buses(canvas, vm, step),
        *_labels(result, canvas),
        *_markers(result, canvas, index),
        *_legend(canvas.height, step),
    ]
    picture = drawing("The grid, coloured by voltage", _WIDTH, canvas.height + _LEGEND, parts)
    return [section("The grid", picture, tag("p", _key(result, known), class_="aside"), class_="whole")]


def _fitted(points: Floats) -> _Canvas:
    room = np.array([_WIDTH, _MOST_HEIGHT if len(points) > _LABELLED else 0.7 * _MOST_HEIGHT]) - 2 * _BORDER
    x, y = points.real - points.real.min(), points.imag.max() - points.imag
    scale = 1 / (max(x.max() / room[0], y.max() / room[1]) or 1.0)
    at = scale * (x - x.max() / 2 + 1j * y) + _WIDTH / 2 + 1j * _BORDER
    return _Canvas(at, round(scale * y.max()) + 2 * _BORDER, float(np.clip(170 / np.sqrt(len(points)), 3.5, 17)))


def _branches(result: Result, canvas: _Canvas, ends: Ints) -> Iterator[Html]:
    lines, width = ends[: len(result.branches)], float(np.clip(canvas.dot / 10, 0.4, 1.3))
    kv = np.array([row.get("base_kv") or 0.0 for row in result.buses])
    is_main = kv[lines].min(axis=1) >= 0.9 * kv.max()
    yield canvas.lines(lines[~is_main], width, "branch")
    yield canvas.lines(lines[is_main], width * (1 if is_main.all() else 2), "branch")
    yield canvas.lines(ends[len(lines) :], 2 * width, "branch link")
    overloaded = {row["at"] for row in result.violations if row["element"] == "branch" and row["violation_after"]}
    chosen = [k for k, row in enumerate(result.branches) if {row["branch"], row.get("id")} & overloaded]
    yield canvas.lines(lines[chosen], 3.5, "broken")


def _halos(result: Result, canvas: _Canvas, index: dict[object, int]) -> Iterator[Html]:
    rows = [row for row in result.violations if row["element"] == "bus"]
    for style, is_broken in (("cured", False), ("broken", True)):
        chosen = (index[row["at"]] for row in rows if bool(row["violation_after"]) == is_broken)
        yield canvas.dots(chosen, 1.35 * canvas.dot + 4, class_=style)


def _buses(canvas: _Canvas, vm: Floats, step: float) -> Iterator[Html]:
    """Where buses overlap, the voltage that is furthest from 1 per unit is on top."""
    middle = len(_COLOURS) // 2
    shade = np.clip(np.round((vm - 1) / step), -middle, middle)
    yield canvas.dots(range(len(vm)), canvas.dot + min(canvas.dot / 5, 2), class_="rim")
    for k in sorted(np.unique(shade).astype(int).tolist(), key=abs):
        yield canvas.dots(np.flatnonzero(shade == k), canvas.dot, stroke=_COLOURS[middle + k])


def _labels(result: Result, canvas: _Canvas) -> Iterator[Html]:
    """Those of buses in one place stand below each other."""
    taken: list[complex] = []
    for at, name in zip(canvas.at.tolist(), short_names(result) if len(canvas.at) <= _LABELLED else (), strict=False):
        place = at + 1j * (canvas.dot / 2 + 15)
        while any(abs((place - other).imag) < 12 and abs((place - other).real) < 7 * len(name) for other in taken):
            place += 13j
        taken.append(place)
        yield text_at(name, round(place.real), round(place.imag), "middle", class_="label")


def _markers(result: Result, canvas: _Canvas, index: dict[object, int]) -> Iterator[Html]:
    """Each step's number stands where there is most room near its bus, and not below it, where a name may be."""
    around = np.outer((26 + canvas.dot / 2, 40 + canvas.dot / 2), np.exp(-1j * np.linspace(-0.3, np.pi + 0.3, 8)))
    taken = np.array([np.inf])
    for order, bus in dict.fromkeys((row["order"], index[row["bus"]]) for row in result.actions[:_MARKED]):
        at = canvas.at[bus]
        places = at + around.ravel()
        room = np.minimum(_clearance(places, taken) - 22, _clearance(places, canvas.at).clip(max=24))
        place = places[(room - 0.1 * np.abs(places - at)).argmax()]
        taken, tip = np.append(taken, place), at + (place - at) / abs(place - at) * canvas.dot / 2
        x, y = round(place.real), round(place.imag)
        parts = (tag("path", d=f"M{_pixel(tip)} {_pixel(place)}"), tag("circle", cx=x, cy=y, r=11))
        yield tag("g", *parts, text_at(str(order), x, y + 4, "middle"), class_="marker")


def _clearance(places: Floats, others: Floats) -> Floats:
    return np.asarray(np.abs(places[:, None] - others).min(axis=1))


def _legend(top: int, step: float) -> Iterator[Html]:
    left = (_WIDTH - 52 * len(_COLOURS)) // 2
    yield text_at("voltage (per unit)", left - 12, top + 19, "end")
    for k, colour in enumerate(_COLOURS):
        yield tag("rect", x=left + 52 * k, y=top + 8, width=52, height=14, fill=colour)
        end = {0: "≤ ", len(_COLOURS) - 1: "≥ "}.get(k, "")
        value = f"{1 + (k - len(_COLOURS) // 2) * step:.{3 if round(step * 1000) % 10 else 2}f}"
        yield text_at(end + value, left + 52 * k + 26, top + 38, "middle")


def _key(result: Result, known: Bools) -> str:
    sentences: Sequence[tuple[object, str]] = (
        (result.actions, "Voltages are those after the actions, which have their numbers."),
        (len(result.actions) > _MARKED, f"Only the first {_MARKED} are marked."),
        (any(row["violation_after"] for row in result.violations), "Red marks a limit that stays broken."),
        (
            any(row["element"] == "bus" and not row["violation_after"] for row in result.violations),
            "Green marks a bus that comes back within its limits.",
        ),
        (result.links, "DC links are dashed."),
        (known.all(), "Buses stand at the file's coordinates."),
        (
            known.any() and not known.all(),
            f"{known.sum():,} of {len(known):,} buses stand at the file's coordinates, and the others beside them.",
        ),
        (not known.any(), "The file has no coordinates, so the layout shows connections and not geography."),
    )
    return " ".join(text for applies, text in sentences if applies)


def _pixel(point: complex) -> str:
    return f"{point.real:.0f} {point.imag:.0f}"
