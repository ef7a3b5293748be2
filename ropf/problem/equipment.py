"""Gives a network the devices that the caller asks for: its own tap changers, a common range, or listed devices."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ropf.errors import InputError
from ropf.io.devices import DeviceRow
from ropf.io.reading import naming
from ropf.network import Bank, Network, TapChanger
from ropf.network.devices import ladder, with_present
from ropf.network.model import initial_admittance

TapRange = tuple[float, float, float]


def equip(
    network: Network, taps: bool, tap_range: TapRange | None, rows: Sequence[DeviceRow]
) -> tuple[Network, list[str]]:
    """The network whose `taps` are those that may move, with the listed banks in place of its own; and warnings."""
    changers = {changer.branch: changer for changer in network.taps} if taps else {}
    if tap_range is not None:
        changers = _over_range(network, tap_range)
    changers |= _listed_taps(network, [row for row in rows if row.kind == "tap"])
    warnings = []
    if tap_range is not None and not changers:
        warnings.append("no branch has a ratio and no phase shift, so the tap range applies to none")
    elif taps and not changers:
        warnings.append("the case declares no tap changer that can move: give a tap range, or a file of devices")
    network = replace(network, taps=tuple(changers[k] for k in sorted(changers) if len(set(changers[k].ratios)) > 1))
    return _with_listed_banks(network, [row for row in rows if row.kind == "shunt"]), warnings


def checked_range(tap_range: Any) -> TapRange:
    try:
        # Text would be taken digit by digit.
        low, high, step = map(float, () if isinstance(tap_range, str) else tap_range)
    except (TypeError, ValueError):
        raise InputError(f"the tap range must be three numbers (low, high, step), not {tap_range!r}") from None
    with naming("the tap range"):
        _ratios(low, high, step)
    return low, high, step


def _ratios(low: float, high: float, step: float) -> list[float]:
    ratios = ladder(low, high, step)
    if low <= 0:
        raise InputError(f"its lowest ratio is {low:g}, and must be above zero")
    return ratios


def _over_range(network: Network, tap_range: TapRange) -> dict[int, TapChanger]:
    if network.taps:
        raise InputError(
            f"{network.name} declares its own tap changers, so it takes no tap range: "
            "ask for its taps, and list any others in a file of devices"
        )
    branches, ratios = network.branches, _ratios(*tap_range)
    chosen = np.flatnonzero((branches.has_ratio | (branches.tap != 1)) & (branches.shift == 0) & (branches.tap > 0))
    changers = {}
    for branch in chosen.tolist():
        values, initial = with_present(ratios, branches.tap[branch])
        changers[branch] = TapChanger(branch, "from", values, initial, tuple(range(len(values))))
    return changers


def _listed_taps(network: Network, rows: Sequence[DeviceRow]) -> dict[int, TapChanger]:
    names, changers, seen = network.names("branch"), {}, dict[int, str]()
    sides = {changer.branch: changer.side for changer in network.taps}
    for row in rows:
        with naming(row.where):
            branch = int(names.indices([row.at])[0])
            if branch in seen:
                raise InputError(f"the tap of branch {row.at} is listed twice; see {seen[branch]}")
            seen[branch], side = row.where, sides.get(branch, "from")
            present = (network.branches.to_tap if side == "to" else network.branches.tap)[branch]
            if (now := present if row.now is None else row.now) <= 0:
                raise InputError(f"its present ratio is {now:g}, and must be above zero")
            values, initial = with_present(_ratios(row.low, row.high, row.step), now)
            if len(values) == 1 and now != present:
                raise InputError(f"its only ratio is not the case's {present:g}: change that in the case")
        changers[branch] = TapChanger(branch, side, values, initial, tuple(range(len(values))), price=row.price)
    return changers


def _with_listed_banks(network: Network, rows: Sequence[DeviceRow]) -> Network:
    """A bus's rows replace its susceptance. Its conductance stays, and can no longer be switched."""
    if not rows:
        return network
    buses, base, names, at_bus = network.buses, network.base_mva, network.names("bus"), defaultdict(list)
    for row in rows:
        with naming(row.where):
            at_bus[int(names.indices([row.at])[0])].append(row)
    listed = []
    for bus, group in at_bus.items():
        for row in group:
            with naming(row.where):
                if row.now is None and len(group) > 1 and buses.bs[bus]:
                    raise InputError(
                        f"'now' is empty, and the {buses.bs[bus] * base:g} MVAr of bus {row.at} "
                        f"could be shared among its {len(group)} rows in several ways"
                    )
                steps = [value / base for value in ladder(row.low, row.high, row.step)]
            values, initial = with_present(steps, buses.bs[bus] if row.now is None else row.now / base)
            admittances = tuple(complex(0, b) for b in values)
            listed.append(Bank(bus, admittances, initial, tuple(range(len(values))), price=row.price))
    banks = sorted([*(bank for bank in network.banks if bank.bus not in at_bus), *listed], key=lambda bank: bank.bus)
    bs = np.where(np.isin(np.arange(len(buses)), list(at_bus)), initial_admittance(len(buses), listed).imag, buses.bs)
    return replace(network, buses=replace(buses, bs=bs), banks=tuple(banks))
