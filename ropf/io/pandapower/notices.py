"""Names what a net holds that the network leaves out or simplifies."""

from collections.abc import Iterable, Iterator, Mapping

from ropf.arrays import Bools, Floats
from ropf.errors import listing
from ropf.io.matpower import columns as col
from ropf.io.pandapower.elements import Element, Net, is_table, label, option

MODELLED_TABLES = (
    *("bus", "ext_grid", "gen", "sgen", "load", "storage", "motor", "asymmetric_load", "asymmetric_sgen"),
    *("shunt", "ward", "xward", "svc", "line", "trafo", "trafo3w", "impedance", "switch", "dcline"),
)
# Tables that hold no elements: they describe those of the others.
_DESCRIPTIVE_TABLES = (
    *("poly_cost", "pwl_cost", "measurement", "group", "bus_geodata", "line_geodata", "characteristic"),
    *("trafo_characteristic_table", "trafo_characteristic_spline", "shunt_characteristic_table"),
    *("shunt_characteristic_spline", "q_capability_curve_table", "q_capability_characteristic"),
)
# The options of `runpp` that change its model and that are not followed, with the values that are taken.
_FIXED_OPTIONS = {
    "ac": True,
    "calculate_voltage_angles": True,
    "consider_line_temperature": False,
    "distributed_slack": False,
    "neglect_open_switch_branches": False,
    "switch_rx_ratio": 2,
    "tdpf": False,
    "trafo3w_losses": "hv",
}
KNOWN_OPTIONS = (
    *_FIXED_OPTIONS,
    *("enforce_p_lims", "enforce_q_lims", "trafo_loading", "trafo_model", "voltage_depend_loads"),
)


def about(message: str, elements: Iterable[Element]) -> Iterator[str]:
    """The message with its elements, if there are any."""
    names = list(dict.fromkeys(map(label, elements)))
    if names:
        yield f"{message}: {listing('element', names)}"


def unmodelled_tables(net: Net) -> list[str]:
    """Every table that is not known to be modelled, so also those of a later pandapower and the user's own."""
    known = (*MODELLED_TABLES, *_DESCRIPTIVE_TABLES)
    return [name for name in net if is_table(net[name]) and name not in known and not name.startswith(("_", "res_"))]


def unmodelled(net: Net, place: Mapping[int, int]) -> Iterator[str]:
    for table in unmodelled_tables(net):
        yield from about(f"the table {table} is not modelled and is left out", chosen(net, table))
    yield from about(
        "buses with no path to an ext_grid or a slack gen are left out, with all that is on them",
        (bus for bus in chosen(net, "bus") if bus[1] not in place),
    )
    if others := [name for name, taken in _FIXED_OPTIONS.items() if option(net, name, taken) != taken]:
        yield f"the net's user_pf_options are not followed, but pandapower's defaults, for {listing('option', others)}"


def left_out(net: Net) -> Iterator[str]:
    """The entries of `Network.left_out` for the tables that are not modelled."""
    for table in unmodelled_tables(net):
        if any(str(column).endswith(("bus", "bus_dc")) for column in net[table]) and (rows := chosen(net, table)):
            yield listing(f"{table} element", [index for _, index in rows])


def ratings(branch: Floats) -> Iterator[str]:
    if branch[:, col.RATE_A].any():
        yield "pandapower's branch ratings limit current, not MVA: set the flow limit to 'current' to match"


def chosen(net: Net, table: str, selected: Bools | slice = slice(None)) -> list[Element]:
    """The selected rows that are not marked as out of service, whatever else an unknown table may hold there."""
    rows = net[table].iloc[selected]
    if "in_service" in rows:
        rows = rows[~rows["in_service"].isin([False, 0])]
    return [(table, index) for index in rows.index.tolist()]
