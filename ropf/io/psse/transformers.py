"""Transformers as branches, one for each line of winding data with a control mode.

    two windings:    bus I ─┬─ t₁·exp(j·ANG1) : 1 ─ Z ─ 1 : t₂ ─ bus J
                           MAG
    three windings:  each bus ─ tₖ·exp(j·ANGk) : 1 ─ Zₖ ─ star point, with MAG at bus I

Each t is in per unit of its bus's base voltage. Z is on the windings' own voltages, so only its MVA base changes.
"""

import numpy as np

from ropf.arrays import Bools, Complexes, Floats, Ints, segments
from ropf.io.psse.buses import BusTable, circuit_labels, circuit_names, selected
from ropf.io.psse.corrections import corrections
from ropf.io.psse.table import Table
from ropf.network import Buses

_WATTS_A_MW = 1e6
# The STAT that takes each of three windings out alone.
_ALONE_OUT = np.array([4, 2, 3])
# A ratio or an MVA base is at least this, so that dividing by it is safe.
_LEAST = 1e-6
# A star point has no limits of its own. These, on the windings' voltages, are too wide to bind.
_STAR_LIMITS = (0.5, 1.5)


class Windings:
    """Arrays over the rows of `table`. `owner` is a winding's transformer, and `second` its row among the second
    windings, which means nothing for a leg of a star. A ratio is WINDV times `unit`."""

    def __init__(self, buses: BusTable) -> None:
        self._buses, records = buses, buses.records
        self._heads = heads = records["transformer"]
        self.table, self.seconds = records["winding"], records["second winding"]
        self._three = three = heads["K"] != 0
        self.owner, self._leg = segments(np.where(three, 3, 1))
        self.is_leg = three[self.owner]
        self.second = (np.cumsum(~three) - 1)[self.owner]
        self._names = circuit_names(heads)
        parts = zip(self.owner.tolist(), self._leg.tolist(), self.is_leg.tolist(), strict=True)
        self.names = [f"{self._names[k]}:w{leg + 1}" if is_leg else self._names[k] for k, leg, is_leg in parts]
        labels = circuit_labels(buses, heads)
        self.labels = [labels[k] for k in self.owner.tolist()]

        ends = np.array([buses.at(heads, "I"), buses.at(heads, "J"), buses.at(heads, "K", three)])
        self.from_bus = ends[self._leg, self.owner]
        status = heads.code("STAT", range(5))
        heads.refuse(~three & (status > 1), "STAT is {}, not 0 or 1", "STAT")
        on = (status[self.owner] != 0) & (status[self.owner] != _ALONE_OUT[self._leg])
        far = np.where(self.is_leg, 0, ends[1, self.owner])
        self.on = buses.connected(on, [self.from_bus, far], "transformer", self.names)
        self._working = np.bincount(self.owner, self.on, len(heads)) > 0
        self.stars = np.flatnonzero(three & self._working)
        self.to_bus = np.where(self.is_leg, buses.count + np.searchsorted(self.stars, self.owner), far)
        heads.refuse(self._working & ~three & (ends[0] == ends[1]), "both ends are at bus {}", "I")

        base_kv = buses.table["BASKV"][np.array([buses.rows(heads, end, heads[end] != 0) for end in "IJK"])]
        self._base_kv, code = base_kv[self._leg, self.owner], heads.code("CW", (1, 2, 3))
        self.unit, self.tap = _ratios(self.table, code[self.owner], self._base_kv, self.on)
        self.to_unit, self.to_tap = np.ones((2, len(self.table)))
        plain = ~self.is_leg
        self.to_unit[plain], self.to_tap[plain] = _ratios(
            self.seconds, code[~three], base_kv[1, ~three], self.on[plain]
        )
        unset = self.table["WINDV"] == 0
        unset[plain] |= self.seconds["WINDV"] == 0
        records.warn("a WINDV of 0 is read as the nominal ratio", "transformer", selected(self.names, self.on & unset))
        self.tables = corrections(records, set(self.table.whole("TAB")[self.on].tolist()))

    def impedance(self) -> Complexes:
        """On the system's base, and corrected for the present ratio or angle."""
        z12, z23, z31 = (self._measured(pair) for pair in ("1-2", "2-3", "3-1"))
        star = np.array([z12 + z31 - z23, z12 + z23 - z31, z23 + z31 - z12]) / 2
        impedance = np.where(self.is_leg, star[self._leg, self.owner], z12[self.owner])
        numbers, warn = self.table.whole("TAB"), self._buses.records.warn
        known = self.on & np.isin(numbers, list(self.tables))
        for row in np.flatnonzero(known).tolist():
            impedance[row] *= self.tables[numbers[row]].at(self.tap[row], self.table["ANG"][row])
        lacking = self.on & (numbers != 0) & ~known
        warn("a correction table that the file lacks is not applied", "transformer", selected(self.names, lacking))
        warn(
            "impedance correction is applied to the winding's impedance, although ZCOD asks for those between buses",
            "transformer",
            selected(self.names, known & self.is_leg & (self._heads["ZCOD"] != 0)[self.owner]),
        )
        return impedance

    def magnetising(self) -> Complexes:
        """The admittance at each first winding's bus."""
        heads, first, base_mva = self._heads, self._leg == 0, self._buses.records.base_mva
        tested = (heads.code("CM", (1, 2)) == 2) & self.on[first] & ((heads["MAG1"] != 0) | (heads["MAG2"] != 0))
        nominal, base_kv = self.table["NOMV"][first], self._base_kv[first]
        rebased = tested & (nominal >= _LEAST)
        heads.refuse(rebased & (base_kv < _LEAST), "CM is 2, which needs the base voltage of bus {}", "I")
        scale = np.divide(base_kv, nominal, out=np.ones(len(heads)), where=rebased) ** 2 / base_mva
        loss, size = heads["MAG1"] / _WATTS_A_MW, heads["MAG2"] * self._own_base("1-2", tested)
        self._buses.records.warn(
            "an exciting current that is too small for the no-load loss is taken to be all loss",
            "transformer",
            selected(self._names, tested & (abs(size) < loss)),
        )
        from_test = (loss - 1j * np.sqrt(np.maximum(size**2 - loss**2, 0))) * scale
        return np.where(first, np.where(tested, from_test, heads["MAG1"] + 1j * heads["MAG2"])[self.owner], 0)

    def star_points(self) -> Buses:
        """Numbered on from the file's highest bus."""
        table, stars = self._buses.records["transformer impedance"], self.stars
        ratios = self.tap[np.isin(self.owner, stars)].reshape(-1, 3)
        nothing = np.zeros(len(stars))
        return Buses(
            self._buses.numbers.max() + 1 + np.arange(len(stars)),
            ("",) * len(stars),
            *(nothing,) * 4,
            vm=table["VMSTAR"][stars],
            va=np.radians(table["ANSTAR"][stars]),
            vmin=_STAR_LIMITS[0] / ratios.max(axis=1),
            vmax=_STAR_LIMITS[1] / ratios.min(axis=1),
            base_kv=nothing,
            id=tuple(f"{self._names[star]}:star" for star in stars.tolist()),
        )

    def _own_base(self, pair: str, needed: Bools) -> Floats:
        table = self._buses.records["transformer impedance"]
        base = np.where(needed, table[f"SBASE{pair}"], np.nan)
        table.refuse(base < _LEAST, f"SBASE{pair} is {{}}, but must be positive", f"SBASE{pair}")
        return np.where(np.isnan(base), self._buses.records.base_mva, base)

    def _measured(self, pair: str) -> Complexes:
        """The impedance between two windings."""
        table, code = self._buses.records["transformer impedance"], self._heads.code("CZ", (1, 2, 3))
        needed = self._working & (self._three | (pair == "1-2"))
        table.refuse(needed & np.isnan(table[f"X{pair}"]), f"X{pair} is missing, and has no default")
        base, tested = self._own_base(pair, needed & (code != 1)), needed & (code == 3)
        r = np.where(tested, table[f"R{pair}"] / _WATTS_A_MW / base, table[f"R{pair}"])
        x = np.nan_to_num(table[f"X{pair}"])
        table.refuse(tested & (abs(x) < abs(r)), f"the impedance X{pair} is too small for the load loss R{pair}")
        x = np.where(tested, np.sign(x) * np.sqrt(np.abs(x**2 - r**2)), x)
        return np.asarray((r + 1j * x) * self._buses.records.base_mva / base)


def _ratios(table: Table, code: Ints, base_kv: Floats, on: Bools) -> tuple[Floats, Floats]:
    """What one unit of WINDV is in per unit of the bus's base voltage, and the ratio."""
    in_kv, rebased = on & (code == 2), on & (code == 3) & (table["NOMV"] != 0)
    table.refuse((in_kv | rebased) & (base_kv < _LEAST), "with this CW, the winding's bus needs a base voltage")
    unit = np.where(rebased, table["NOMV"], 1.0) / np.where(in_kv | rebased, base_kv, 1.0)
    ratio = np.where(np.nan_to_num(table["WINDV"]) == 0, np.where(in_kv, 1.0, unit), table["WINDV"] * unit)
    table.refuse(on & ((ratio < _LEAST) | (unit <= 0)), "WINDV {} and NOMV {} give no positive ratio", "WINDV", "NOMV")
    return unit, np.where(on, ratio, 1.0)
