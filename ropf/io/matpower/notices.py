"""Names the data of a case that the network leaves out or reads in a way the user may not expect."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ropf.arrays import Bools
from ropf.errors import listing
from ropf.io.matpower import columns as col
from ropf.io.matpower.curves import is_faulty
from ropf.io.matpower.tables import CaseTables

# Where a saved case keeps the ratings of shunts that are off, as rows of (bus, Gs, Bs).
SHUNTS_OFF = "shunts_off"
# Begins the text that stands for a value with no form in `CaseTables.other`, such as a function.
NOT_KEPT = "not kept by ropf: "

_DC_FIELDS = ("dcline", "dclinecost")
# Fields of MATPOWER, MOST and PowerModels that would change the optimum.
_UNMODELLED = {
    "DC grids": ("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch", "dcpol"),
    "storage units": ("storage",),
    "switches": ("switch",),
    "user constraints": ("A", "l", "u", "user_constraints"),
    "user costs": ("N", "fparm", "H", "Cw"),
    "user variables": ("z0", "zl", "zu"),
    "callback functions": ("userfcn",),
    "reserves": ("reserves",),
    "interface flow limits": ("if",),
    "soft limits": ("softlims",),
    "candidate branches": ("ne_branch",),
    "three-phase elements": ("bus3p", "gen3p", "load3p", "line3p", "xfmr3p", "shunt3p", "buslink", "lc"),
}
# Those of them that could make a case feasible. The others only add limits and costs.
_EQUIPMENT = ("DC grids", "storage units", "switches", "soft limits", "candidate branches", "three-phase elements")
# Numeric fields that label the case, and so cannot change the optimum.
_DESCRIPTIVE = {"areas", "bus_coords", "bus_geo", "time_elapsed", SHUNTS_OFF}
# What MATPOWER's and PYPOWER's solvers add to a case.
RESULT_FIELDS = frozenset(
    {"success", "et", "f", "iterations", "order", "om", "x", "mu", "var", "lin", "nle", "nli", "nln", "qdc"}
    | {"cost", "raw", "g", "dg", "df", "d2f"}
)


def omitted_rows(tables: CaseTables, bus_on: Bools, gen_on: Bools, branch_on: Bools) -> Iterator[str]:
    """Load, units and branches that are left out only because their bus is of type 4."""
    loaded = ~bus_on & (tables.bus[:, [col.PD, col.QD]] != 0).any(axis=1)
    if loaded.any():
        numbers = tables.bus[loaded, col.BUS_I].astype(np.int64)
        yield f"load at isolated buses (type 4) is left out: {listing('bus', numbers)}"
    for what, table, dropped in (
        ("units", "gen", ~gen_on & (tables.gen[:, col.GEN_STATUS] > 0)),
        ("branches", "branch", ~branch_on & (tables.branch[:, col.BR_STATUS] > 0)),
    ):
        if dropped.any():
            yield f"{what} at isolated buses (type 4) are left out: {table} {_rows(dropped)}"


def unusual_columns(tables: CaseTables, gen_on: Bools, branch_on: Bools) -> Iterator[str]:
    """Faulty capability curves, and ratings below zero."""
    if (faulty := gen_on & is_faulty(tables.gen)).any():
        yield f"capability curves that lack a number or leave no range are not used: gen {_rows(faulty)}"
    negative = branch_on & (tables.branch[:, col.RATE_A] < 0)
    if negative.any():
        yield f"a negative rateA counts by its magnitude, as in MATPOWER: branch {_rows(negative)}"


def unmodelled_fields(other: dict[str, Any], dc_lines: bool) -> Iterator[str]:
    """The fields beside the four tables that hold more than labels."""
    present = [name for name, value in other.items() if _holds_numbers(value) or name == "userfcn"]
    known = _DESCRIPTIVE | RESULT_FIELDS | set(_DC_FIELDS)
    if (found := [name for name in _DC_FIELDS if name in present]) and not _all_lines_off(other.get("dcline")):
        if not dc_lines:
            yield f"DC lines are left out, as in MATPOWER, unless --dc-lines is given: {listing('field', found)}"
        elif "dclinecost" in found:
            yield "the costs of DC lines are not modelled and are left out: field dclinecost"
    for what, names in _UNMODELLED.items():
        known |= set(names)
        found = [name for name in names if name in present]
        if found:
            yield f"{what} are not modelled and are left out: {listing('field', found)}"
    if SHUNTS_OFF in present:
        yield f"shunts that were off when the case was saved stay off; their ratings are in {SHUNTS_OFF}"
    unknown = [name for name in present if name not in known]
    if unknown:
        yield f"data that ropf does not know is not modelled: {listing('field', unknown)}"


def left_out(other: dict[str, Any], dc_lines: bool) -> Iterator[str]:
    """The entries of `Network.left_out`."""
    if not dc_lines and _holds_numbers(other.get("dcline", ())) and not _all_lines_off(other["dcline"]):
        yield "the DC lines"
    for what in _EQUIPMENT:
        if any(_holds_numbers(other.get(name, ())) for name in _UNMODELLED[what]):
            yield f"the {what}"


def _rows(selected: Bools) -> str:
    return listing("row", np.flatnonzero(selected) + 1)


def _holds_numbers(value: Any) -> bool:
    if isinstance(value, str):
        return value.startswith(NOT_KEPT)
    if isinstance(value, dict):
        return any(map(_holds_numbers, value.values()))
    array = np.asarray(value)
    if array.dtype == object and array.ndim:
        return any(map(_holds_numbers, array.flat))
    return array.size > 0 and array.dtype.kind != "U"


def _all_lines_off(dcline: Any) -> bool:
    is_table = isinstance(dcline, np.ndarray) and dcline.ndim == 2 and dcline.dtype == np.float64
    return is_table and dcline.shape[1] > col.DC_STATUS and not dcline[:, col.DC_STATUS].any()
