"""Runs pandapower's converter, which supplies loads, impedances, ratios, ratings and power limits.

Voltage limits and costs are kept from it, because it loses some of them: the limits of buses that a switch fuses,
those of a bus whose generator has none, and any mixture of kinds of cost.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from ropf.arrays import Complexes, Floats
from ropf.errors import InputError
from ropf.io.matpower import columns as col
from ropf.io.matpower.convert import NOT_A_LOAD_MW
from ropf.io.pandapower import elements, notices
from ropf.io.pandapower.buses import DEFAULT_VMAX, DEFAULT_VMIN
from ropf.io.pandapower.elements import Element, Net, flags, in_service, library, numbers_in
from ropf.io.pandapower.ratings import end_ratings
from ropf.network.model import Elements

_POWER_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
# What pandapower puts in place of a missing limit.
_NO_POWER_LIMIT = 1e9
# What is read from the net itself, or not at all.
_WITHHELD = ("dcline", "svc", "pwl_cost", "poly_cost")


@dataclass(frozen=True, eq=False)
class Converted:
    """MATPOWER's tables of what is in service and supplied, with the buses numbered by their places.

    `buses`, `units` and `branches` have the net's elements behind each row, and `place` the row of each of the net's
    buses. The branches' admittances to ground, beyond their charging, are in per unit, as is `loops`: what each bus
    sees of the branches that have both ends at it. `ratings` are in MVA, at the from ends and at the to ends.
    `revisions` are those of `Source.revisions`.
    """

    bus: Floats
    gen: Floats
    branch: Floats
    buses: list[Elements]
    units: list[Element]
    branches: list[Element]
    branch_ids: tuple[str, ...]
    place: dict[int, int]
    y_from: Complexes
    y_to: Complexes
    loops: Complexes
    ratings: Floats
    warnings: list[str]
    revisions: list[str]


def convert(net: Net) -> Converted:
    """The net is not changed."""
    if not (len(in_service(net.ext_grid)) or flags(in_service(net.gen), "slack", False).any()):
        raise InputError("the net has no ext_grid or slack gen in service")
    _check_buses(net)
    working, to_ppc = _prepared(net), library("pandapower.converter.pypower").to_ppc
    try:
        case = to_ppc(working, init="flat", mode="opf", trafo_model=elements.option(net, "trafo_model", "t"))
    except Exception as error:  # it raises anything from KeyError to UserWarning for a faulty net
        raise InputError(f"pandapower cannot convert the net: {type(error).__name__}: {error}") from error

    branch = case["branch"][:, : col.PF].real.copy()
    branch[np.isnan(branch[:, col.RATE_A]), col.RATE_A] = 0  # no max_loading_percent
    branch[:, [col.RATE_B, col.RATE_C]] = 0  # a net has none
    r_asym, x_asym, g, g_asym, b_asym = (
        case.get(f"branch_{name}", np.zeros(len(branch))).real for name in ("r_asym", "x_asym", "g", "g_asym", "b_asym")
    )
    y_from, y_to = g / 2 + 0j, (g + g_asym + 1j * b_asym) / 2
    buses = elements.bus_elements(working, len(case["bus"]))
    branches, ids = elements.branch_elements(working, case["internal"]["branch_is"])
    if len(bad := np.flatnonzero(~np.isfinite(y_to))):
        raise InputError(f"{ids[bad[0]]}: its admittance to ground is NaN or infinite")

    start, end = branch[:, [col.F_BUS, col.T_BUS]].astype(np.int64).T
    looped = (start == end) & (branch[:, col.TAP] == 1) & (branch[:, col.SHIFT] == 0)
    kept, loops = np.flatnonzero(~looped), np.zeros(len(buses), dtype=complex)
    np.add.at(loops, start[looped], (y_from + y_to + 1j * branch[:, col.BR_B])[looped])
    notes = {
        "asymmetric impedances take their from-to value in both directions": (r_asym != 0) | (x_asym != 0),
        "a branch between buses that switches fuse counts only with its admittance to ground": looped,
    }
    ratings = end_ratings(net, case["bus"], branch, branches, ids)
    rerated = (ratings != np.where(branch[:, col.RATE_A] == 0, np.inf, abs(branch[:, col.RATE_A]))).any(axis=0)
    branch[:, col.RATE_A] = np.nan_to_num(ratings.min(axis=0), posinf=0)
    units = elements.unit_elements(working, case["internal"]["gen_is"])
    gen = _unit_table(case["gen"])
    return Converted(
        bus=case["bus"][:, : col.LAM_P].copy(),
        gen=gen,
        branch=branch[kept],
        buses=buses,
        units=units,
        branches=[branches[row] for row in kept],
        branch_ids=tuple(ids[row] for row in kept),
        place={index: place for place, members in enumerate(buses) for _, index in members},
        y_from=y_from[kept],
        y_to=y_to[kept],
        loops=loops,
        ratings=ratings[:, kept],
        warnings=[text for note, rows in notes.items() for text in notices.about(note, compress(branches, rows))],
        revisions=list(_revisions(net, working, units, list(compress(branches, rerated & ~looped)))),
    )


def _check_buses(net: Net) -> None:
    """The converter's compiled code takes a bus's index on trust."""
    for name in notices.MODELLED_TABLES:
        table = net[name]
        if not table.index.is_unique:
            raise InputError(f"{name} {table.index[table.index.duplicated()][0]} is in its table twice")
        for column in table.columns.intersection(["bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"]):
            at = numbers_in(table, column)
            harmless = ~flags(table, "in_service", True) & (at >= 0) & (at <= net.bus.index.max())
            if len(unknown := np.flatnonzero(~np.isin(at, net.bus.index) & ~harmless)):
                where = f"{name} {table.index[unknown[0]]} has {column} {at[unknown[0]]:.15g}"
                raise InputError(f"pandapower cannot convert the net: {where}, which is not in the table bus")


def _prepared(net: Net) -> Net:
    """A copy for the converter to write in, with only what it is to convert."""
    working = copy.copy(net)
    emptied = {*_WITHHELD, *notices.unmodelled_tables(net)}
    for name, value in net.items():
        if elements.is_table(value):
            working[name] = (value.iloc[:0] if name in emptied else value).copy()
        elif name.startswith("_"):
            working[name] = copy.copy(value)
    for table in ("ext_grid", "gen", "sgen", "load", "storage"):
        for column in _POWER_LIMITS:
            limits = numbers_in(working[table], column)
            working[table][column] = np.nan_to_num(limits, nan=_NO_POWER_LIMIT * (-1 if "min" in column else 1))
        working[table]["controllable"] = flags(working[table], "controllable", table == "gen")
    _fix_outputs(net, working)
    curved = flags(working.sgen, "reactive_capability_curve", False)
    working.sgen["reactive_capability_curve"] = curved & working.sgen.controllable
    working.ext_grid["controllable"] = True
    working.gen = working.gen.drop(columns=["min_vm_pu", "max_vm_pu"], errors="ignore")
    working.bus["min_vm_pu"], working.bus["max_vm_pu"] = DEFAULT_VMIN, DEFAULT_VMAX
    # The converter logs a warning whenever it finds no costs.
    library().create_poly_cost(working, 0, "none", cp1_eur_per_mw=0)
    return working


def _fix_outputs(net: Net, working: Net) -> None:
    """Give the working copy the outputs of `runpp`.

    The converter does not know `enforce_p_lims`, and holds a gen that is not controllable at `p_mw` without its
    scaling, even if it is a slack.
    """
    for table in ("gen", "sgen"):
        working[table]["p_mw"] = elements.enforced_output(net, table)
    gen = working.gen
    held = ~gen.controllable.to_numpy() & ~flags(gen, "slack", False)
    for column in ("min_p_mw", "max_p_mw"):
        gen[column] = np.where(held, numbers_in(gen, "p_mw") * numbers_in(gen, "scaling"), gen[column])
    gen["controllable"] = True


def _revisions(net: Net, working: Net, units: list[Element], rerated: list[Element]) -> Iterator[str]:
    fixed, slack = ~flags(net.gen, "controllable", True), flags(net.gen, "slack", False)
    scaled = (numbers_in(net.gen, "scaling") != 1) & (numbers_in(net.gen, "p_mw") != 0)
    for clause, rows in (
        ("a gen that is not controllable now injects its p_mw times its scaling", fixed & ~slack & scaled),
        ("the output of a slack gen is now free even if it is not controllable", fixed & slack),
    ):
        yield from notices.about(clause, sorted(set(notices.chosen(net, "gen", rows)) & set(units)))
    for table in ("gen", "sgen"):
        clipped = abs(numbers_in(working[table], "p_mw") - numbers_in(net[table], "p_mw")) > 0
        yield from notices.about("the option enforce_p_lims is now followed", notices.chosen(net, table, clipped))
    yield from notices.about(
        "a rating is now the current that runpp counts as max_loading_percent at each terminal",
        (element for element in rerated if element[0] in ("line", *elements.WINDINGS)),
    )
    yield from notices.about(
        "impedances, switches and xwards now have no rating",
        (element for element in rerated if element[0] not in ("line", *elements.WINDINGS)),
    )


def _unit_table(converted: Any) -> Floats:
    gen: Floats = converted[:, : col.MU_PMAX].copy()
    limits = [col.PMIN, col.PMAX, col.QMIN, col.QMAX]
    # The converter widens each limit by 1e-10, which would hide that a unit is fixed.
    gen[:, limits] = np.round(gen[:, limits], 9)
    unlimited = np.abs(gen[:, limits]) >= _NO_POWER_LIMIT
    gen[:, limits] = np.where(unlimited, np.copysign(np.inf, gen[:, limits]), gen[:, limits])
    gen[(gen[:, col.PMIN] < 0) & (gen[:, col.PMAX] == 0), col.PMAX] = NOT_A_LOAD_MW
    gen[:, col.MBASE] = np.nan_to_num(gen[:, col.MBASE])
    return gen
