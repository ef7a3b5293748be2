"""Names what a net holds that the network leaves out or simplifies."""

from collections.abc import Iterable, Iterator

import numpy as np

from ropf.arrays import Bools, Floats
from ropf.errors import listing
from ropf.io.matpower import columns as col
from ropf.io.pandapower.elements import Element, Net, Table, flags, in_service, numbers_in
from ropf.network.model import Elements

UNMODELLED_TABLES = (
    *("dcline", "svc", "ssc", "tcsc", "vsc", "b2b_vsc", "bi_vsc", "vsc_stacked", "vsc_bipolar"),
    *("bus_dc", "line_dc", "source_dc", "load_dc", "controller"),
)


def about(message: str, elements: Iterable[Element]) -> Iterator[str]:
    """The message with its elements, if there are any."""
    names = list(dict.fromkeys(f"{table} {index}" for table, index in elements))
    if names:
        yield f"{message}: {listing('element', names)}"


def unmodelled(net: Net, buses: list[Elements], shunts: dict[int, Elements]) -> Iterator[str]:
    for table in UNMODELLED_TABLES:
        if table in net:
            yield from about(f"the table {table} is not modelled and is left out", _chosen(net, table))
    supplied = {member for members in buses for member in members}
    yield from about(
        "buses with no path to an ext_grid or a slack gen are left out, with all that is on them",
        (bus for bus in _chosen(net, "bus") if bus not in supplied),
    )
    yield from about(
        "voltage-dependent loads are taken as constant power",
        _chosen(net, "load", _voltage_dependent(net.load)),
    )
    for table in ("gen", "sgen"):
        yield from about(
            "capability curves are not modelled, only their limits on Q at the present P",
            _chosen(net, table, flags(net[table], "reactive_capability_curve", False)),
        )
    stepped = (numbers_in(net.shunt, "max_step") > 1) | (numbers_in(net.shunt, "step") == 0)
    yield from about("a shunt is either off or at its present step", _chosen(net, "shunt", stepped))
    yield from about(
        "the constant impedance of a ward equivalent counts as a shunt, which can be switched",
        (member for members in shunts.values() for member in members if member[0] != "shunt"),
    )
    unbounded = np.isnan(numbers_in(net.bus, "min_vm_pu") + numbers_in(net.bus, "max_vm_pu"))
    yield from about("a missing min_vm_pu is taken as 0 and a missing max_vm_pu as 2", _chosen(net, "bus", unbounded))


def ratings(branch: Floats) -> Iterator[str]:
    if branch[:, col.RATE_A].any():
        yield "pandapower's branch ratings limit current, not MVA: set the flow limit to 'current' to match"


def _chosen(net: Net, table: str, selected: Bools | slice = slice(None)) -> list[Element]:
    return [(table, index) for index in in_service(net[table].iloc[selected]).index.tolist()]


def _voltage_dependent(load: Table) -> Bools:
    """The loads with a share of constant impedance or constant current."""
    shares = [flags(load, column, False) for column in load.columns if column.startswith("const_")]
    return np.any([np.zeros(len(load), dtype=bool), *shares], axis=0)
