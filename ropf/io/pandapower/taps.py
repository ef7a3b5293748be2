"""The ratio tap changers of `trafo` and `trafo3w`.

A position multiplies its winding's rated voltage by a factor. The converter has put the present factor into the branch,
whose impedance it refers to the low-voltage winding. So another position multiplies the branch's ratio on that side by
the quotient of the two factors, and changes nothing else.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from ropf.arrays import Floats
from ropf.errors import InputError, listing
from ropf.io.pandapower.elements import WINDINGS, Element, Net, flags, in_service, label, numbers_in
from ropf.io.pandapower.notices import about
from ropf.network import TapChanger
from ropf.network.devices import MOST_POSITIONS, ladder

Row = Mapping[str, Any]
_IGNORED = (
    "runpp ignores the tap_pos of a tap changer without a tap_changer_type, or at a star point without a "
    "tap_step_degree; it is taken as a ratio changer in its neutral position"
)


def tap_changers(net: Net, ids: tuple[str, ...], ratio: Floats) -> tuple[tuple[TapChanger, ...], list[str], list[str]]:
    """The changers that can move, warnings, and the entry of `Network.left_out` for those that cannot.

    `ids` and `ratio` are the branches' as they stand.
    """
    branches = {name: branch for branch, name in enumerate(ids)}
    found, notes = [], defaultdict(list)
    for table in WINDINGS:
        rows = in_service(net[table])
        users = Counter(numbers_in(rows, "id_characteristic_table")[flags(rows, "tap_dependency_table", False)])
        for index, row in rows.to_dict("index").items():
            element = table, int(index)
            name = f"{label(element)} {row.get('tap_side')}" if table == "trafo3w" else label(element)
            if name not in branches and f"{label(element)} hv" not in branches:
                continue
            if is_declared(row, "tap2"):
                notes["a transformer's second tap changer stays where it is"].append(element)
            # Without a range, as in nets converted from MATPOWER, the columns only state a fixed ratio.
            ranged = _is_set(row, "tap_dependency_table") or _is_set(row, "tap_min") or _is_set(row, "tap_max")
            if not (ranged and is_declared(row, "tap")):
                continue
            try:
                branch, side = branches.get(name, -1), _side(row, element)
                factors, present = _tabled(net, row, users) if _is_set(row, "tap_dependency_table") else _even(row)
            except InputError as cause:
                notes[f"a tap changer stays where it is, as {cause}"].append(element)
                continue
            if branch >= 0 and len(set(factors.values())) > 1:
                power, now = -1 if _is_at_star(row) else 1, float(ratio[branch]) if side == "from" else 1.0
                ratios = {step: now * (factor / factors[present]) ** power for step, factor in factors.items()}
                steps = sorted(ratios, key=ratios.__getitem__)
                numbers = tuple(int(step) if step.is_integer() else step for step in steps)
                ordered = tuple(ratios[step] for step in steps)
                found.append(TapChanger(branch, side, ordered, steps.index(present), numbers, element))
                if is_ignored(row):
                    notes[_IGNORED].append(element)
    warnings = [warning for message, named in notes.items() for warning in about(message, named)]
    held = dict.fromkeys(label(element) for note, named in notes.items() if note != _IGNORED for element in named)
    left_out = [f"the movement of a tap changer on {listing('element', held)}"] if held else []
    return tuple(sorted(found, key=lambda changer: changer.branch)), warnings, left_out


def is_declared(row: Row, prefix: str) -> bool:
    """Whether the columns of this prefix describe a tap changer."""
    return any(_is_set(row, f"{prefix}_{name}") for name in ("step_percent", "step_degree", "dependency_table"))


def is_ignored(row: Row) -> bool:
    """Whether pandapower keeps the changer at its neutral position, whatever `tap_pos` says."""
    lacks_angle = _is_at_star(row) and np.isnan(_number(row, "tap_step_degree"))
    return not _is_set(row, "tap_dependency_table") and (not _kind(row) or lacks_angle)


def _side(row: Row, element: Element) -> Literal["from", "to"]:
    """The three branches of a `trafo3w` run from its hv bus to the star point, and from there to mv and lv."""
    winding = str(row.get("tap_side"))
    if winding not in WINDINGS[element[0]]:
        raise InputError("its tap_side names no winding")
    return "from" if (winding == "hv") != _is_at_star(row) else "to"


def _even(row: Row) -> tuple[dict[float, float], float]:
    """The factor of each position, and the present position."""
    if _kind(row) == "Ideal" or _is_set(row, "tap_step_degree"):
        raise InputError("it shifts the phase")
    if _kind(row) not in ("", "Ratio", "Symmetrical"):
        raise InputError("its tap_changer_type is not one whose steps are even")
    if "tap_dependency_table" not in row and _is_set(row, "tap_dependent_impedance"):
        raise InputError("the impedance depends on its position")
    low, high, neutral, present = (_number(row, f"tap_{name}") for name in ("min", "max", "neutral", "pos"))
    if np.isnan(low + high + neutral):
        raise InputError("it lacks tap_min, tap_max or tap_neutral")
    present = neutral if np.isnan(present) or is_ignored(row) else present
    percent = _number(row, "tap_step_percent")
    factors = {step: 1 + (step - neutral) * percent / 100 for step in (*ladder(low, high, 1), present)}
    return _checked(factors), present


def _tabled(net: Net, row: Row, users: Mapping[float, int]) -> tuple[dict[float, float], float]:
    table, present = net.trafo_characteristic_table, _number(row, "tap_pos")
    table = table[table.id_characteristic == row["id_characteristic_table"]]
    steps = numbers_in(table, "step")
    table = table[~((steps < _number(row, "tap_min")) | (steps > _number(row, "tap_max"))) | (steps == present)]
    if any(table[column].nunique() > 1 for column in table if column.startswith("vk")):
        raise InputError("the impedance depends on its position")
    if table.angle_deg.nunique() > 1:
        raise InputError("it shifts the phase")
    if users[_number(row, "id_characteristic_table")] > 1:
        raise InputError("runpp gives one ratio to all transformers that share its characteristic")
    factors = dict(zip(numbers_in(table, "step").tolist(), numbers_in(table, "voltage_ratio").tolist(), strict=True))
    if present not in factors:
        raise InputError("its characteristic lacks its present position")
    return _checked(factors), present


def _checked(factors: dict[float, float]) -> dict[float, float]:
    if len(factors) > MOST_POSITIONS:
        raise InputError(f"it has more positions than the limit of {MOST_POSITIONS:,}")
    if not all(0 < factor < np.inf for factor in factors.values()):
        raise InputError("one of its positions gives no ratio above zero")
    return factors


def _kind(row: Row) -> str:
    if "tap_changer_type" not in row and "tap_phase_shifter" in row:  # a net of pandapower 2
        return "Ideal" if _is_set(row, "tap_phase_shifter") else "Ratio"
    kind = row.get("tap_changer_type")
    return kind if isinstance(kind, str) and kind not in ("None", "nan") else ""


def _is_at_star(row: Row) -> bool:
    return "mv_bus" in row and _is_set(row, "tap_at_star_point")


def _is_set(row: Row, column: str) -> bool:
    return abs(_number(row, column)) > 0


def _number(row: Row, column: str) -> float:
    try:
        return float(row[column])
    except (KeyError, TypeError, ValueError):
        return np.nan
