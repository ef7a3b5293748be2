"""Writes a solved state into the net that it was read from, so that `runpp` reproduces it."""

import copy
import math
import warnings
from typing import Any

import numpy as np

from ropf.errors import CaseWarning, InputError
from ropf.io.pandapower import loads, shunts, taps
from ropf.io.pandapower.compensators import firing_angle_deg
from ropf.io.pandapower.controllers import hold_solution
from ropf.io.pandapower.elements import Element, Net, flags, label, library, numbers_in, option, within_limits
from ropf.io.pandapower.notices import MODELLED_TABLES, about
from ropf.io.pandapower.source import PandapowerSource, clear_results
from ropf.io.pandapower.statuses import set_status
from ropf.network import LoadChanges, Network, State

# Ratios, and admittances in per unit, that differ by less are the same but for rounding.
_SAME = 1e-12
# `runpp` finds a DC line's direction, and so the end that bears its fixed loss, in the sign of its power.
_LEAST_FLOW_MW = 1e-9
# A regulated bus further than this from its set point, in per unit, has its units at a reactive limit.
_AT_SET_POINT = 1e-6


def apply_state(net: Net, state: State) -> None:
    """Change the net's settings, and empty its results. If the net cannot hold the state, nothing is changed."""
    draft = copy.copy(net)
    draft.update({table: net[table].copy() for table in MODELLED_TABLES})
    _set_loads(draft, state)
    _set_units(draft, state)
    _set_links(draft, state)
    _set_shunts(draft, state)
    _set_taps(draft, state)
    _set_statuses(draft, state)
    net.update({table: draft[table] for table in MODELLED_TABLES if not draft[table].equals(net[table])})
    clear_results(net)
    notes = [] if state.new_set_points is None else _enforce_limits(net, state)
    for note in (*notes, *hold_solution(net, state)):
        warnings.warn(note, CaseWarning, stacklevel=3)


def source_of(network: Network) -> PandapowerSource:
    if not isinstance(network.source, PandapowerSource):
        raise InputError(f"{network.name} was not read from a pandapower net; save it in its own format or as .m")
    return network.source


def check_devices(net: Net, network: Network) -> None:
    """Raise if a device that the net does not declare could take a position that the net cannot hold."""
    for changer in network.taps:
        if changer.element is None:
            _spare_changer(net, network, changer.branch)
    for bank in network.banks:
        if bank.element is None:
            _own_bus(network, bank.bus)


def _set(net: Net, element: Any, **values: Any) -> None:
    table = net[element[0]]
    for column, value in values.items():
        if column not in table:
            table[column] = None if isinstance(value, str) else np.nan
        kind = table[column].dtype.kind
        if isinstance(value, str):
            table[column] = table[column].astype(object) if kind != "O" else table[column]
        elif isinstance(value, float) and (kind in "iu" or table[column].dtype == np.float32):
            table[column] = table[column].astype(np.float64)
        table.loc[element[1], column] = value


def _set_loads(net: Net, state: State) -> None:
    """The load scale applies to all that counts towards a bus's load."""
    if state.new_set_points is None:
        fixed = ~flags(net.sgen, "controllable", False) & flags(net.sgen, "in_service", True)
        net.sgen["q_mvar"] = np.where(fixed, loads.limited_q(net.sgen), numbers_in(net.sgen, "q_mvar"))
    if (scale := state.network.load_scale) != 1:
        for table in loads.SCALED_TABLES:
            net[table]["scaling"] = net[table].scaling * np.where(flags(net[table], "controllable", False), 1, scale)
        for table in ("ward", "xward"):
            net[table][["ps_mw", "qs_mvar"]] = net[table][["ps_mw", "qs_mvar"]] * scale
    if state.network.load_changes:
        _set_profile(net, state.network, state.network.load_changes)


def _set_profile(net: Net, network: Network, changes: LoadChanges) -> None:
    """What it adds at a bus goes to the first load there, or else becomes a new one."""
    names = network.names("bus")
    bus_of = {index: names.find(index) for index in net.bus.index}
    loads.scale_consumption(net, {index: changes.factor[k] for index, k in bus_of.items() if k is not None})
    is_fixed = flags(net.load, "in_service", True) & ~flags(net.load, "controllable", False) & (net.load.scaling != 0)
    first = {bus_of[bus]: index for index, bus in net.load.bus[is_fixed][::-1].items()}
    for bus in np.flatnonzero(changes.added).tolist():
        power = complex(changes.added[bus]) * network.base_mva
        if bus in first:
            own = net.load.loc[first[bus]]
            power = complex(own.p_mw, own.q_mvar) + power / own.scaling
            _set(net, ("load", first[bus]), p_mw=power.real, q_mvar=power.imag)
        else:
            library().create_load(net, _own_bus(network, bus), power.real, power.imag, name="set by ropf")


def _set_statuses(net: Net, state: State) -> None:
    for branch, is_closed in state.switched().items():
        assert state.network.origin is not None
        (element,) = state.network.origin.branches[int(state.network.branches.row[branch])]
        set_status(net, element, is_closed)


def _set_point(state: State, column: str, bus: int) -> dict[str, float]:
    """The column with the new set point of what regulates this bus, or nothing if it keeps its own."""
    if state.new_set_points is None:
        return {column: float(state.vm[bus])}
    return {column: float(state.new_set_points[bus])} if bus in state.new_set_points else {}


def _set_units(net: Net, state: State) -> None:
    network, units, is_free = state.network, state.network.generators, state.new_set_points is None
    assert network.origin is not None
    for k, (row, bus) in enumerate(zip(units.row.tolist(), units.bus.tolist(), strict=True)):
        (element,) = network.origin.generators[row]
        table, power = element[0], complex(state.pg[k], state.qg[k]) * network.base_mva
        own = net[table].loc[element[1]]
        if table == "ext_grid":
            # `runpp` holds the angle of every ext_grid, which sets its output where an island has several.
            _set(net, element, va_degree=float(np.degrees(state.va[bus])), **_set_point(state, "vm_pu", bus))
        elif table == "svc":
            angle = firing_angle_deg(own, power.imag / (state.vm[bus] * network.buses.base_kv[bus]) ** 2)
            _set(net, element, thyristor_firing_angle_degree=angle, **_set_point(state, "set_vm_pu", bus))
        elif table == "xward":
            _set(net, element, **({} if is_free else _set_point(state, "vm_pu", bus)))
        elif table == "gen":
            is_planned = network.load_changes and not math.isclose(power.real, own.p_mw * own.scaling)
            if own.slack or is_planned or flags(net.gen.loc[[element[1]]], "controllable", True)[0]:
                _set_output(net, element, p_mw=power.real)
            # A slack gen is held at an angle of zero, so only that of the reference can stay one.
            is_slack = bool(own.slack) and (bus in network.references or not is_free)
            _set(net, element, slack=is_slack, **_set_point(state, "vm_pu", bus))
        else:
            power *= 1 if table == "sgen" else -1
            _set_output(net, element, p_mw=power.real, q_mvar=power.imag if is_free else own.q_mvar * own.scaling)


def _set_output(net: Net, element: Element, **powers: float) -> None:
    """The scaling stays, unless it is 0 or the power before it would be cut to a limit."""
    row = net[element[0]].loc[[element[1]]]
    scaling = float(row.scaling.iloc[0]) or 1.0
    unscaled = row.assign(**{column: power / scaling for column, power in powers.items()})
    for column in powers:
        is_enforced = option(net, f"enforce_{column[0]}_lims", False)
        if is_enforced and within_limits(unscaled, column)[0] != numbers_in(unscaled, column)[0]:
            scaling = 1.0
    values = {column: float(power / scaling) for column, power in powers.items()}
    changed = {name: x for name, x in values.items() if not math.isclose(x, row[name].iloc[0], rel_tol=_SAME)}
    _set(net, element, scaling=scaling, **changed)


def _set_links(net: Net, state: State) -> None:
    for link, (taken, _) in zip(state.network.links, state.link_power.tolist(), strict=True):
        element: Any = link.element
        way = -1 if net.dcline.p_mw[element[1]] < 0 else 1
        start, end = link.buses[::way]
        flow = max(-taken.real * state.network.base_mva, _LEAST_FLOW_MW)
        voltages = _set_point(state, "vm_from_pu", start) | _set_point(state, "vm_to_pu", end)
        _set(net, element, p_mw=way * flow, **voltages)


def _enforce_limits(net: Net, state: State) -> list[str]:
    """Make `runpp` keep reactive limits if the state, with its set points held, has a unit at one. Returns warnings."""
    network, units = state.network, state.network.generators
    assert network.origin is not None and state.new_set_points is not None
    elements = [network.origin.generators[row][0] for row in units.row.tolist()]
    held = list(zip(elements, units.regulated_bus.tolist(), units.set_point.tolist(), strict=True))
    for link in network.links:
        element: Any = link.element
        held += [(element, *end) for end in zip(link.regulated_bus, link.set_point, strict=True)]
    limited = [
        element
        for element, bus, own in held
        if bus >= 0 and abs(state.vm[bus] - state.new_set_points.get(bus, own)) > _AT_SET_POINT
    ]
    clipped = (loads.limited_q(net.sgen) != numbers_in(net.sgen, "q_mvar")) & flags(net.sgen, "in_service", True)
    if limited or clipped.any():
        net["user_pf_options"] = {**net.get("user_pf_options", {}), "enforce_q_lims": True}
    slacks = {("gen", index) for index in net.gen.index[flags(net.gen, "slack", False)]}
    beside = (unit for unit, bus in zip(elements, units.bus, strict=True) if bus not in network.references)
    return [
        *about(
            "runpp will give other voltages, as it does not stop a slack or an svc at its reactive limit",
            (element for element in limited if element in slacks or element[0] in ("ext_grid", "svc")),
        ),
        *about(
            "runpp will give other flows, as it holds a further slack gen at an angle of 0",
            (unit for unit in beside if unit in slacks),
        ),
    ]


def _set_shunts(net: Net, state: State) -> None:
    """What the net's own shunts do not supply, such as a bank of a devices file, becomes a new row."""
    network, source = state.network, source_of(state.network)
    lacking = state.admittance() - source.fixed_admittance
    lacking -= network.load_changes.admittance if network.load_changes else 0.0
    for bank, position in zip(network.banks, state.bank_position.tolist(), strict=True):
        element: Any = bank.element
        if element is not None:
            lacking[bank.bus] -= bank.admittances[position]
            step, row = bank.steps[position], net.shunt.loc[[element[1]]]
            if shunts.has_table(row)[0] and step not in _listed_steps(net, row):
                _set(net, element, in_service=False)
            else:
                _set(net, element, step=step)
    for element in set(source.shunts) - {bank.element for bank in network.banks}:
        _set(net, element, in_service=False)
    for bus in np.flatnonzero(np.abs(lacking) > _SAME).tolist():
        drawn = lacking[bus].conjugate() * network.base_mva
        library().create_shunt(net, _own_bus(network, bus), q_mvar=drawn.imag, p_mw=drawn.real, name="set by ropf")


def _listed_steps(net: Net, row: Any) -> list[float]:
    return list(shunts.characteristic(net, row.id_characteristic_table.iloc[0]).step)


def _own_bus(network: Network, bus: int) -> int:
    assert network.origin is not None
    number = int(network.buses.number[bus])
    if (owner := network.origin.buses[number][0])[0] != "bus":
        raise InputError(f"a net cannot hold a shunt or a load at bus {number}, which lies inside {label(owner)}")
    return number


def _set_taps(net: Net, state: State) -> None:
    """A ratio that the net's own changers do not give, as with a tap range, becomes a new changer of one step."""
    network = state.network
    own = source_of(network).ratios
    given = np.array([np.append(own, network.branches.tap[len(own) :]), np.ones(len(network.branches))])
    for changer, position in zip(network.taps, state.tap_position.tolist(), strict=True):
        element: Any = changer.element
        if element is not None and position != changer.initial:
            given[int(changer.side == "to"), changer.branch] = changer.ratios[position]
            if taps.is_ignored(net[element[0]].loc[element[1]].to_dict()):
                _set(net, element, tap_changer_type="Ratio", tap_step_degree=0.0)
            _set(net, element, tap_pos=changer.steps[position])
    lacking = state.ratios() / given - 1
    for side, branch in np.argwhere(np.abs(lacking) > _SAME).tolist():
        element, prefix = _spare_changer(net, network, branch)
        step = float(lacking[side, branch])
        columns: dict[str, Any] = {
            "side": ("hv", "lv")[side],
            "changer_type": "Ratio",
            "neutral": 0,
            "min": -1,
            "max": 1,
        }
        columns |= {"pos": 1 if step > 0 else -1, "step_percent": 100 * abs(step), "step_degree": 0.0}
        _set(net, element, **{f"{prefix}_{name}": value for name, value in columns.items()})


def _spare_changer(net: Net, network: Network, branch: int) -> tuple[Element, str]:
    """The transformer of this branch, and the prefix of the columns that are free for a tap changer."""
    assert network.origin is not None
    (element,) = network.origin.branches[int(network.branches.row[branch])]
    if element[0] != "trafo":
        raise InputError(f"a net cannot hold a new tap changer on {label(element)}, only on a trafo; save it as .m")
    row = net.trafo.loc[element[1]].to_dict()
    for prefix in ("tap", "tap2"):
        if not taps.is_declared(row, prefix):
            return element, prefix
    raise InputError(f"a net cannot hold a third tap changer on {label(element)}; save it as .m")
