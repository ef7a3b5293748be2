"""The loads that the converter leaves to the power flow: unbalanced ones, and those that depend on the voltage."""

from collections.abc import Iterator, Mapping

import numpy as np

from ropf.arrays import Complexes, Floats
from ropf.errors import InputError
from ropf.io.pandapower.elements import Net, Table, flags, numbers_in, option, supplied, within_limits
from ropf.io.pandapower.notices import about, chosen

# The tables whose power `runpp` adds to a bus's load, and that have a column `scaling`.
SCALED_TABLES = ("load", "sgen", "storage", "motor", "asymmetric_load", "asymmetric_sgen")
_SHARES = ("const_z_p_percent", "const_z_q_percent", "const_i_p_percent", "const_i_q_percent")


def unbalanced_load(net: Net, place: Mapping[int, int], bus_count: int) -> Complexes:
    """Each bus's sum over the three phases, in MVA."""
    total = np.zeros(bus_count, dtype=complex)
    for table, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
        rows, at = supplied(net[table], place)
        power = sum(numbers_in(rows, f"p_{phase}_mw") + 1j * numbers_in(rows, f"q_{phase}_mvar") for phase in "abc")
        np.add.at(total, at, sign * power * numbers_in(rows, "scaling"))
    return total


def impedance_shares(net: Net, place: Mapping[int, int], bus_count: int) -> tuple[Floats, list[str]]:
    """The shares of each bus's P and Q that are a constant impedance; and warnings.

    `runpp` takes the plain mean of the shares of a bus's loads, and applies it to the bus's whole load, static
    generators included.
    """
    shares = np.zeros((bus_count, len(_SHARES)))
    loads, at = supplied(net.load, place)
    own = np.nan_to_num(np.column_stack([numbers_in(loads, column) for column in _SHARES])) / 100
    if not own.any() or not option(net, "voltage_depend_loads", True):
        return shares[:, :2], []
    if len(excess := loads.index[(own[:, :2] + own[:, 2:] > 1 + 1e-12).any(axis=1)]):
        raise InputError(f"load {excess[0]}: its shares of constant impedance and current add up to over 100%")
    rows_at = loads.groupby("bus").indices
    # Of buses that switches fuse, `runpp` keeps the mean of the last in this order.
    for bus in set(net.load.bus):
        if bus in rows_at:
            shares[place[bus]] = own[rows_at[bus]].mean(axis=0)

    sharing = [("load", index) for index in loads.index[~np.isclose(own, shares[at]).all(axis=1)]]
    dispatched = []
    for table in (*SCALED_TABLES, "ward", "xward"):
        rows, places = supplied(net[table], place)
        dependent, controllable = shares[places].any(axis=1), flags(rows, "controllable", False)
        dispatched += [(table, index) for index in rows.index[dependent & controllable]]
        sharing += [(table, index) for index in rows.index[dependent & ~controllable] if table != "load"]
    return shares[:, :2], [
        *about(
            "the constant-current share of voltage-dependent loads is taken as constant power",
            (("load", index) for index in loads.index[own[:, 2:].any(axis=1)]),
        ),
        *about("as in runpp, the mean share of a bus's voltage-dependent loads applies to all on that bus", sharing),
        *about("what is controllable has constant power, though runpp makes it voltage-dependent", dispatched),
    ]


def limited_q(sgen: Table) -> Floats:
    """Each static generator's `q_mvar` within its limits, where pandapower's optimal power flow puts it."""
    return within_limits(sgen, "q_mvar")


def limited_sgens(net: Net) -> Iterator[str]:
    outside = (limited_q(net.sgen) != numbers_in(net.sgen, "q_mvar")) & ~flags(net.sgen, "controllable", False)
    yield from about("a fixed q_mvar outside its limits is taken at the nearer limit", chosen(net, "sgen", outside))


def scale_consumption(net: Net, factors: Mapping[int, float]) -> None:
    """By the index of each bus. Static generators and storage stay as they are, and so does what is controllable."""
    for name in ("load", "motor", "asymmetric_load"):
        factor = net[name].bus.map(factors).fillna(1.0)
        net[name]["scaling"] = net[name].scaling * np.where(flags(net[name], "controllable", False), 1, factor)
    for name in ("ward", "xward"):
        net[name][["ps_mw", "qs_mvar"]] = net[name][["ps_mw", "qs_mvar"]].mul(net[name].bus.map(factors).fillna(1.0), 0)
