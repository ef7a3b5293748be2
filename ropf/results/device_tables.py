"""The tables of a result's shunts, taps and links."""

import math
from collections.abc import Mapping
from typing import Any

from ropf.arrays import Ints
from ropf.network import Bank, Network, TapChanger
from ropf.problem.controls.banks import ShuntBanks
from ropf.problem.controls.kind import position_name
from ropf.problem.controls.taps import TapChangers
from ropf.problem.definition import Problem
from ropf.problem.lifted import OperatingPoint
from ropf.results.table import Row, Table


def shunt_table(problem: Problem, point: OperatingPoint, worth: Mapping[int, float]) -> Table:
    """`worth` is by control, and inf for a move without which no point was found."""
    network, shunts, base = problem.network, problem.shunts, problem.network.base_mva
    of_bank = _by_element(*problem.kind(ShuntBanks), worth)
    buses, has_ids, rows = network.names("bus").keys, any(bank.id for bank in network.banks), []
    for k, (bank, position) in enumerate(zip(network.banks, problem.positions(point.setting)[0].tolist(), strict=True)):
        now, before, rating = (
            bank.admittances[position],
            bank.admittances[shunts.initial[k]],
            max(bank.admittances, key=abs),
        )
        rows.append(
            {
                "bus": buses[bank.bus],
                "on": bool(now),
                "initially_on": bool(before),
                "switchable": bool(shunts.switchable[k]),
                **_in_megawatts(rating, base, "gs_mw", "bs_mvar"),
                "position": _step(bank, position),
                **_in_megawatts(now, base, "g_mw", "b_mvar"),
                "initial_position": _step(bank, int(shunts.initial[k])),
                **_in_megawatts(before, base, "initial_g_mw", "initial_b_mvar"),
                **_priced(of_bank.get(k)),
                **({"id": bank.id} if has_ids else {}),
                **_elements(network, bank),
            }
        )
    return Table(rows)


def tap_table(problem: Problem, point: OperatingPoint, worth: Mapping[int, float]) -> Table:
    network, branches, buses = problem.network, problem.network.branches, problem.network.names("bus").keys
    changers = zip(network.taps, problem.positions(point.setting)[1].tolist(), strict=True)
    of_tap = _by_element(*problem.kind(TapChangers), worth)
    return Table(
        {
            "branch": int(branches.row[tap.branch]),
            "from_bus": buses[branches.from_bus[tap.branch]],
            "to_bus": buses[branches.to_bus[tap.branch]],
            "side": tap.side,
            "ratio": float(tap.ratios[position]),
            "initial_ratio": float(tap.ratios[tap.initial]),
            "position": _step(tap, position),
            "initial_position": _step(tap, tap.initial),
            **_priced(of_tap.get(k)),
            **({"id": branches.id[tap.branch]} if branches.id else {}),
        }
        for k, (tap, position) in enumerate(changers)
    )


def link_table(problem: Problem, point: OperatingPoint) -> Table:
    network, buses = problem.network, problem.network.names("bus").keys
    taken, has_ids = -(point.pg + 1j * point.qg), any(link.id for link in network.links)
    return Table(
        {
            "link": int(link.row),
            "from_bus": buses[link.buses[0]],
            "to_bus": buses[link.buses[1]],
            **_in_megawatts(taken[unit], network.base_mva, "pf_mw", "qf_mvar"),
            **_in_megawatts(taken[unit + 1], network.base_mva, "pt_mw", "qt_mvar"),
            **({"id": link.id} if has_ids else {}),
        }
        for link, unit in zip(network.links, problem.units.sending, strict=True)
    )


def _by_element(kind: ShuntBanks | TapChangers, control: Ints, worth: Mapping[int, float]) -> dict[int, float]:
    return {k: worth[own] for k, own in zip(kind.movable.tolist(), control.tolist(), strict=True) if own in worth}


def _in_megawatts(value: complex, base: float, real: str, imaginary: str) -> Row:
    return {real: float(value.real * base) + 0.0, imaginary: float(value.imag * base) + 0.0}


def _step(device: Bank | TapChanger, position: int) -> float:
    return position_name(device.steps[position])


def _priced(worth: float | None) -> Row:
    return {
        "worth": None if worth in (None, math.inf) else worth,
        "needed": None if worth is None else worth == math.inf,
    }


def _elements(network: Network, bank: Bank) -> dict[str, Any]:
    if network.origin is None:
        return {}
    at_bus = network.origin.shunts.get(int(network.buses.number[bank.bus]), ())
    return {"elements": [list(pair) for pair in at_bus if pair == bank.element or bank.element not in at_bus]}
