"""Lines, switching devices and transformers as one set of branches, whose rows count them in that order."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ropf.arrays import Bools, Floats
from ropf.io.psse.buses import BusTable, circuit_labels, circuit_names, distinct, selected
from ropf.io.psse.records import Records
from ropf.io.psse.table import Table
from ropf.io.psse.tap_changers import tap_changers
from ropf.io.psse.transformers import Windings
from ropf.network import Branches, TapChanger

# What is left of zero when the legs of a star are computed.
_NO_IMPEDANCE = 1e-10
# For a transformer without impedance whose buses cannot be fused. At 10 p.u. of current it drops 1e-4 p.u.
_LEAST_REACTANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Circuits:
    """`left_out` has the names of the branches that are not in service."""

    branches: Branches
    taps: tuple[TapChanger, ...]
    rating: Literal["mva", "current"]
    left_out: list[str]


def circuits(buses: BusTable, windings: Windings) -> Circuits:
    records = buses.records
    parts = [_lines(buses, records["branch"]), _lines(buses, records["switching device"])]
    before = sum(int(columns["on"].sum()) for columns, _ in parts)
    taps = tap_changers(records, windings, before + np.cumsum(windings.on) - 1)
    parts.append((_transformers(records, windings, taps), windings.names))

    on = np.concatenate([columns["on"] for columns, _ in parts])
    names = [name for _, part in parts for name in part]
    labels = [*circuit_labels(buses, records["branch"]), *circuit_labels(buses, records["switching device"])]

    def joined(column: str, default: complex = 0.0) -> np.ndarray:
        return np.concatenate([part.get(column, np.full(len(part["on"]), default)) for part, _ in parts])[on]

    impedance, rate, unlimited = joined("z"), joined("rate"), np.full(on.sum(), np.inf)
    branches = Branches(
        row=np.flatnonzero(on) + 1,
        from_bus=joined("from"),
        to_bus=joined("to"),
        r=impedance.real,
        x=impedance.imag,
        b=joined("b"),
        tap=joined("tap", 1.0),
        shift=joined("shift"),
        rate=rate,
        angle_min=-unlimited,
        angle_max=unlimited,
        id=distinct(records, "branch", selected(names, on)),
        to_tap=joined("to_tap", 1.0),
        y_from=joined("y_from", 0j),
        y_to=joined("y_to", 0j),
        y_terminal=joined("y_terminal", 0j),
        to_rate=joined("to_rate", np.nan),
        has_ratio=np.arange(len(rate)) >= before,
        name=tuple(selected(labels + windings.labels, on)),
        rate_b=joined("rate_b"),
        to_rate_b=np.where(np.isnan(joined("rate_b")), np.nan, joined("to_rate", np.nan)),
        rate_c=joined("rate_c"),
        to_rate_c=np.where(np.isnan(joined("rate_c")), np.nan, joined("to_rate", np.nan)),
    )
    rated = np.isfinite(rate)
    return Circuits(branches, taps, _rating(records, rated[:before].sum(), rated[before:].sum()), selected(names, ~on))


def _lines(buses: BusTable, table: Table) -> tuple[dict[str, np.ndarray], list[str]]:
    start, end, names = buses.at(table, "I"), buses.at(table, "J"), circuit_names(table)
    is_line = table.kind == "branch"
    # A switching device of status 2 is stuck closed.
    on = buses.connected(table.code("STAT", (0, 1) if is_line else (0, 1, 2)) != 0, [start, end], table.kind, names)
    table.refuse(on & (start == end), "both ends are at bus {}", "I")
    resistance = table["R"] if is_line else 0.0
    shorted = (resistance == 0) & (abs(table["X"]) <= buses.records.zero_impedance_threshold())
    impedance = np.where(shorted, 0, resistance + 1j * table["X"])
    columns = {"on": on, "from": start, "to": end, "z": impedance, **_rates(buses.records, table, on)}
    if is_line:
        columns |= {"b": table["B"], "y_from": table["GI"] + 1j * table["BI"], "y_to": table["GJ"] + 1j * table["BJ"]}
    return columns, names


def _transformers(records: Records, windings: Windings, taps: tuple[TapChanger, ...]) -> dict[str, np.ndarray]:
    impedance, shift = windings.impedance(), np.radians(windings.table["ANG"])
    shorted = windings.on & (abs(impedance) < _NO_IMPEDANCE)
    moving = np.isin(np.arange(len(shift)), np.array([tap.element for tap in taps]))
    apart = shorted & (moving | (windings.tap != windings.to_tap) | (shift != 0))
    records.warn(
        f"transformers with a ratio but no impedance get a reactance of {_LEAST_REACTANCE:g} p.u.",
        "transformer",
        selected(windings.names, apart),
    )
    return {
        "on": windings.on,
        "from": windings.from_bus,
        "to": windings.to_bus,
        "z": np.where(shorted, 1j * _LEAST_REACTANCE * apart, impedance),
        **_rates(records, windings.table, windings.on),
        "to_rate": np.where(windings.is_leg, np.inf, np.nan),
        "tap": windings.tap,
        "to_tap": windings.to_tap,
        "shift": shift,
        "y_terminal": windings.magnetising(),
    }


def _rates(records: Records, table: Table, on: Bools) -> dict[str, Floats]:
    table.refuse(on & (table["RATE"] < 0), "the first rating is {}, but cannot be negative", "RATE")
    columns = (("rate", "RATE", np.inf), ("rate_b", "RATEB", np.nan), ("rate_c", "RATEC", np.nan))
    return {key: np.where(table[name] > 0, table[name] / records.base_mva, none) for key, name, none in columns}


def _rating(records: Records, lines: int, transformers: int) -> Literal["mva", "current"]:
    """The header says for lines and for transformers whether ratings are currents. The kind with more ratings wins."""
    for_lines, for_transformers = (bool(records.header[name][0] > 0) for name in ("NXFRAT", "XFRRAT"))
    is_current, others = (for_lines, "transformers") if lines >= transformers else (for_transformers, "lines")
    if for_lines != for_transformers and lines and transformers:
        taken, stated = ("current", "MVA") if is_current else ("MVA", "current")
        records.warnings.append(
            f"all ratings limit {taken} unless --flow-limit says otherwise, although the file rates its {others} in "
            f"{stated}; the two agree at 1 p.u."
        )
    return "current" if is_current else "mva"
