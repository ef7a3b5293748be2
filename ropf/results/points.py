"""Reads the operating point back from a result's tables."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from ropf.arrays import Floats, Ints
from ropf.errors import InputError
from ropf.network import Bank, TapChanger
from ropf.problem.definition import Problem
from ropf.problem.lifted import OperatingPoint
from ropf.results.result import Result
from ropf.results.table import Table


def stored_point(problem: Problem, result: Result) -> OperatingPoint:
    """The point of a result that lists exactly this problem's buses, units, shunts and links.

    A tap changer that the result does not list is in its initial position.
    """
    network, units, base, buses = problem.network, problem.units, problem.network.base_mva, problem.network.names("bus")
    vm, va = _columns(result.buses, "bus", buses.keys, "vm", "va_deg")
    pg, qg = _columns(result.generators, "gen", units.row[units.own].tolist(), "pg_mw", "qg_mvar")
    taken = _columns(result.links, "link", [link.row for link in network.links], "pf_mw", "pt_mw", "qf_mvar", "qt_mvar")
    pg, qg = np.append(pg, -np.column_stack(taken[:2])), np.append(qg, -np.column_stack(taken[2:]))
    (steps,) = _columns(result.shunts, "bus", buses.of(problem.shunts.bus), "position")
    banks = _positions(network.banks, steps, "shunt")
    taps = np.array([tap.initial for tap in network.taps], dtype=np.int64)
    if result.taps:
        rows = network.branches.row[[tap.branch for tap in network.taps]].tolist()
        taps = _positions(network.taps, _columns(result.taps, "branch", rows, "position")[0], "tap changer")
    setting = np.array(problem.controls.initial)
    for kind, control in zip(problem.states[0].kinds, problem.control_of[0], strict=True):
        setting[control] = kind.stored_ranks(network, result.actions)
    set_points = problem.set_points.stored_values(network, result.actions)
    return OperatingPoint(vm, np.radians(va), pg / base, qg / base, problem.setting(banks, taps, setting), set_points)


def numbered(keys: Iterable[Hashable]) -> list[tuple[Hashable, int]]:
    """Each key with the count of its occurrences so far, which tells the shunts of one bus apart."""
    seen: Counter[Hashable] = Counter()
    counted = []
    for key in keys:
        seen[key] += 1
        counted.append((key, seen[key]))
    return counted


def _positions(devices: Sequence[Bank | TapChanger], steps: Floats, kind: str) -> Ints:
    try:
        return np.array([device.steps.index(step) for device, step in zip(devices, steps, strict=True)], dtype=np.int64)
    except ValueError:
        raise InputError(f"a {kind} of the result is in a position that it does not have") from None


def _columns(table: Table, key: str, expected: Sequence[Hashable], *names: str) -> list[Floats]:
    if len(table) != len(expected):
        raise InputError(f"the result has {len(table)} rows with '{names[0]}', and the case has {len(expected)}")
    try:
        rows = dict(zip(numbered(row[key] for row in table), table, strict=True))
        if missing := [name for name in numbered(expected) if name not in rows]:
            raise InputError(f"the result has no '{names[0]}' for {key} {missing[0][0]}")
        return [np.array([float(rows[k][name]) for k in numbered(expected)]) for name in names]
    except KeyError as error:
        raise InputError(f"the result has a '{names[0]}' row without {error}") from None
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"the result has a '{names[0]}' row with a value that is not a number") from None
