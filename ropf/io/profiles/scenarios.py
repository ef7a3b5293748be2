"""MATPOWER's tables of scenarios as a profile. Each label is a period, in which loads and planned outputs change."""

from collections import defaultdict

import numpy as np

from ropf.arrays import Floats
from ropf.errors import InputError
from ropf.io.matpower import columns as col
from ropf.io.matpower.changes import CODES, change_table
from ropf.io.profiles.profile import MOST_PERIODS, Profile
from ropf.io.reading import naming
from ropf.network import Network
from ropf.network.regions import buses_in

# The column of a profile that each kind of change of loads scales.
_LOADS = {
    **{CODES[f"CT_LOAD_{which}_PQ"]: "load" for which in ("ALL", "FIX")},
    **{CODES[f"CT_LOAD_{which}_P"]: "active" for which in ("ALL", "FIX")},
}
_ZONES = "the scenarios' areas are the case's zones, and are taken so"


def read_scenarios(text: str, network: Network, rows: tuple[int, int] | None) -> Profile:
    """`rows` are the first and the last scenario to take, counted from 1."""
    if network.source.format != "matpower":
        raise InputError("a table of scenarios counts the rows of a MATPOWER case, and the case is not one")
    table = change_table(text, "a table of scenarios")
    labels = list(dict.fromkeys(table[:, 0].tolist()))
    if rows and rows[1] > len(labels):
        raise InputError(f"there are {len(labels)} scenarios, so there is no period {rows[1]}")
    if len(labels := labels[rows[0] - 1 : rows[1]] if rows else labels) > MOST_PERIODS:
        raise InputError(f"there are {len(labels):,} periods, and the limit is {MOST_PERIODS:,}; choose some, as 1:24")
    changes, period = _Changes(network, table, len(labels)), {label: k for k, label in enumerate(labels)}
    for k in np.flatnonzero(np.isin(table[:, 0], labels)).tolist():
        with naming(f"row {k + 1} of the table"):
            changes.make(period[table[k, 0]], *table[k, 2:].tolist())
    columns = {name: values.tolist() for name, values in changes.columns.items()}
    return Profile([f"{label:.15g}" for label in labels], (), columns, (_ZONES,) * (changes.region == "zone"))


class _Changes:
    """`columns` has the case's own value in every period that leaves it alone."""

    def __init__(self, network: Network, table: Floats, periods: int) -> None:
        self._network, self._periods, self.columns = network, periods, dict[str, Floats]()
        areas = {f"{area:.15g}" for area in np.unique(table[table[:, 2] == CODES["CT_TAREALOAD"], 3]).tolist()}
        known = defaultdict(set)
        for kind, name in {region for regions in network.buses.regions for region in regions}:
            known[kind].add(name)
        # One of MATPOWER's own tables is for its case with these two columns swapped.
        self.region = "zone" if not areas <= known["area"] and areas <= known["zone"] else "area"
        self._totals: dict[str, float] = {}

    def make(self, period: int, table: float, row: float, column: float, change: float, value: float) -> None:
        network, units = self._network, self._network.generators
        if table == CODES["CT_TGEN"] and column == col.PG + 1 and row:
            own = units.pg[network.names("generator").indices([row])[0]]
            outputs = self._column(f"gen:{row:.15g}", own * network.base_mva)
            outputs[period] = _changed(outputs[period], change, value)
        elif table not in (CODES["CT_TAREALOAD"], CODES["CT_TLOAD"]) or column not in _LOADS:
            raise InputError("this change is not supported: only fixed loads, and a unit's PG, can change over a day")
        elif units.is_load.any() and column in (CODES["CT_LOAD_ALL_PQ"], CODES["CT_LOAD_ALL_P"]):
            raise InputError("this change includes dispatchable loads, which a profile does not scale")
        elif table == CODES["CT_TLOAD"] and row:
            self._at_bus(period, row, _LOADS[int(column)], change, value)
        else:
            where = f":{self.region}:{row:.15g}" if table == CODES["CT_TAREALOAD"] else ""
            self._in_region(period, where, _LOADS[int(column)], change, value)
        kinds = {name.partition(":")[0] for name in self.columns}
        if "p" in kinds and kinds & {"load", "active"}:
            raise InputError("changes to the loads of single buses and to those of whole areas cannot be mixed")

    def _at_bus(self, period: int, number: float, kind: str, change: float, value: float) -> None:
        buses, base, bus = self._network.buses, self._network.base_mva, self._network.bus_index([number])[0]
        p = self._column(f"p:{number:.15g}", buses.pd[bus] * base)
        q = self._column(f"q:{number:.15g}", buses.qd[bus] * base)
        factor = _factor(p[period], change, value)
        p[period], q[period] = p[period] * factor, q[period] * (factor if kind == "load" else 1.0)

    def _in_region(self, period: int, where: str, kind: str, change: float, value: float) -> None:
        network = self._network
        if where not in self._totals:
            inside = buses_in(network, [where[1:]]) if where else slice(None)
            self._totals[where] = network.buses.pd[inside].sum() * network.base_mva
        names = {"load", "active", f"load{where}", f"active{where}"} & self.columns.keys()
        total = self._totals[where] * float(np.prod([self.columns[name][period] for name in sorted(names)]))
        self._column(kind + where, 1.0)[period] *= _factor(total, change, value)

    def _column(self, name: str, own: float) -> Floats:
        return self.columns.setdefault(name, np.full(self._periods, own))


def _changed(now: float, change: float, value: float) -> float:
    outcomes: dict[float, float] = {CODES["CT_REP"]: value, CODES["CT_REL"]: now * value, CODES["CT_ADD"]: now + value}
    if change not in outcomes or not np.isfinite(value):
        raise InputError("a change is CT_REP, CT_REL or CT_ADD, by a finite number")
    return outcomes[change]


def _factor(now: float, change: float, value: float) -> float:
    if (wanted := _changed(now, change, value)) and not now:
        raise InputError("there is no load here that could be scaled to this value")
    return wanted / now if now else 1.0
