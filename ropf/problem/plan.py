"""Puts a generation plan onto the units, and gives each the room in which it follows its island's share."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ropf.arrays import Floats
from ropf.errors import InputError, listing
from ropf.flow import FlowSolution, participation, share_out
from ropf.io.reading import naming
from ropf.network import Network
from ropf.network.names import Key
from ropf.problem.units import Units, most_power
from ropf.problem.variants import GenMoves

# A plan written in MW with a few decimals may pass a limit by this much, in per unit.
_ROUNDING = 1e-6


def planned_output(network: Network, units: Units, variant: GenMoves) -> tuple[Floats, list[str]]:
    """Each unit's planned output in per unit, within its limits; and warnings.

    A snapshot's own outputs often break their limits, and its user has nothing to mend, so those are moved inside.
    """
    if isinstance(variant.plan, Mapping):
        output = (_by_bus if variant.by == "bus" else _by_generator)(network, units, variant.plan)
    else:
        assert variant.plan == "case", "a plan's file is read before posing"
        output = units.pg
    inside, names = np.clip(output, units.pmin, units.pmax), network.names("generator")
    outside = np.flatnonzero(~((output >= units.pmin - _ROUNDING) & (output <= units.pmax + _ROUNDING)))
    breaking, base = names.of(np.searchsorted(network.generators.row, units.row[outside])), network.base_mva
    if outside.size and variant.plan == "case":
        moved = np.abs(inside - output).sum() * base
        return inside, [
            f"the case's own output breaks its limits at {listing('generator', breaking)}, "
            f"so the plan starts from the nearest limit there, {moved:.6g} MW away in all"
        ]
    if outside.size:
        k, name = outside[0], breaking[0]
        raise InputError(
            f"the plan gives generator {name} at bus {network.names('bus').keys[units.bus[k]]} "
            f"{output[k] * base:g} MW, outside its limits of "
            f"{units.pmin[k] * base:g} to {units.pmax[k] * base:g} MW"
        )
    return inside, []


def _by_generator(network: Network, units: Units, plan: Mapping[Any, float]) -> Floats:
    generators, names, found = network.generators, network.names("generator"), {}
    for key, value in plan.items():
        if (index := names.find(key)) is not None:
            if index in found:
                raise InputError(f"the plan names generator {names.keys[index]} twice")
            found[index] = value
        elif not network.source.is_out_of_service("generator", key):
            with naming("the plan"):
                names.indices([key])
        elif value != 0:
            raise InputError(f"the plan gives {value} MW to generator {key}, which is out of service")
    by_name = {names.keys[index]: value for index, value in found.items()}
    return units.total(_listed("generator", names.keys, generators.pmin, generators.pmax, by_name, network.base_mva))


def _by_bus(network: Network, units: Units, plan: Mapping[Any, float]) -> Floats:
    (buses, group), names = np.unique(units.bus, return_inverse=True), network.names("bus")
    by_name: dict[Key, float] = {}
    keys = names.of(buses)
    supplied = set(keys)
    for key, (given, value) in zip(names.of(names.indices(plan)), plan.items(), strict=True):
        if key not in supplied and value != 0:
            raise InputError(f"the plan gives {value} MW to bus {given}, which has no unit in service")
        # Buses that are fused have one total.
        by_name[key] = by_name[key] + value if key in by_name else value
    lower, upper = (np.bincount(group, limit).astype(np.float64) for limit in (units.pmin, units.pmax))
    return share_out(_listed("bus", keys, lower, upper, by_name, network.base_mva), group, units.pmin, units.pmax)


def _listed(kind: str, keys: list[Key], lower: Floats, upper: Floats, plan: Mapping[Key, float], base: float) -> Floats:
    """The plan's values in the order of the keys. Only an output that cannot move may be left out."""
    output = lower.copy()
    for k, key in enumerate(keys):
        if key in plan:
            try:
                output[k] = float(plan[key]) / base
            except (TypeError, ValueError):
                raise InputError(f"the plan gives {kind} {key} {plan[key]!r}, which is not a number") from None
        elif lower[k] < upper[k]:
            raise InputError(f"the plan has no output for {kind} {key}")
    return output


def require_finite_limits(network: Network, units: Units, purpose: str) -> None:
    if (rows := units.row[np.isinf(units.pmin) | np.isinf(units.pmax)]).size:
        name = network.names("generator").keys[int(np.searchsorted(network.generators.row, rows[0]))]
        raise InputError(f"{purpose} needs finite active limits, and generator {name} has an infinite one")


def with_finite_room(network: Network, units: Units, plan: Floats) -> Units:
    """Where units have unlimited room in a direction they take all of their island's imbalance, as in a power flow."""
    unlimited = np.isinf([units.pmin, units.pmax])
    if not unlimited.any():
        return units
    island = network.island[units.bus]
    is_shared_anew = np.array([np.bincount(island, side)[island] > 0 for side in unlimited])
    limits = np.where(is_shared_anew, plan + _flow_room(network, plan), [units.pmin, units.pmax])
    return replace(units, pmin=limits[0], pmax=limits[1])


def with_flow_room(network: Network, units: Units, plan: Floats, operated: FlowSolution) -> tuple[Units, list[str]]:
    """The units with the very room that a power flow gives them. If the grid as operated needs more, they get it."""
    stretch, warnings = np.ones(len(network.references)), []
    if operated.converged and (exhausted := operated.participation.is_exhausted(operated.share)).any():
        stretch[exhausted] = 2 * np.abs(operated.share[exhausted])
        warnings.append("as operated, the units must go beyond their active limits to cover the load, so they may")
    pmin, pmax = plan + _flow_room(network, plan) * stretch[network.island[units.bus]]
    return replace(units, pmin=pmin, pmax=pmax), warnings


def _flow_room(network: Network, plan: Floats) -> Floats:
    """Each generator's change of output at a whole share downwards, and upwards."""
    room = participation(replace(network, generators=replace(network.generators, pg=plan)))
    scales = np.where([room.unlimited_down, room.unlimited_up], most_power(network), 1.0)[:, room.island]
    return np.asarray(scales * [-room.down, room.up])
