"""The grid as operated, and the limits and reserves that an operator's rules derive from it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ropf.arrays import Floats
from ropf.errors import InputError, listing
from ropf.flow import FlowSolution, Limits, Regulation
from ropf.flow.limits import TOLERANCE, ratings
from ropf.io.limits import LimitRow, voltage_limits_of
from ropf.network import Network
from ropf.options.table import FlowLimit, Rating
from ropf.problem.units import Units, most_power

# A limit that the operated state sets lies this far beyond it, in per unit. That covers the power flow's own error.
_CLEARANCE = 2e-7


def as_operated(network: Network) -> FlowSolution:
    """The power flow of a network as it comes. This loads compiled code."""
    from ropf.flow.solver import PowerFlow

    return PowerFlow(network).solve()


def with_own_limits(network: Network, rows: Sequence[LimitRow] | None, rating: Rating) -> tuple[Network, list[str]]:
    """The network with the operator's voltage limits and rating in place of the file's; and warnings."""
    branches, warnings = network.branches, []
    if rows:
        vmin, vmax = voltage_limits_of(network, rows)
        network = replace(network, buses=replace(network.buses, vmin=vmin, vmax=vmax))
    if rating != "a":
        rates = ratings(branches)[rating]
        lacking = np.isnan(branches.rate_b if rating == "b" else branches.rate_c) & np.isfinite(branches.rate)
        if lacking.any():
            names = listing("branch", network.names("branch").of(np.flatnonzero(lacking)))
            warnings.append(f"a branch without a rating {rating.upper()} keeps the one before it: {names}")
        network = replace(network, branches=replace(branches, rate=rates[0], to_rate=rates[1]))
    return network, warnings


def emergency_limits(
    given: Network, limited: Network, flow_limit: FlowLimit | None, voltage: float | None, rating: str | float | None
) -> Limits:
    """`limited` is the network `given` with the operator's own limits. A letter names one of the file's ratings."""
    source = replace(limited, branches=given.branches) if isinstance(rating, str) else limited
    return Limits.emergency(source, flow_limit, voltage, rating)


def with_voltage_margin(limits: Limits, margin: float, operated: FlowSolution) -> Limits:
    """No bus comes closer to a limit than the margin, or than it is as operated. One beyond need only come back.

    A voltage that keeps its limit within the tolerance, such as a set point that equals it, keeps it exactly.
    """
    half = 0.5 * (limits.vmax - limits.vmin)
    vmin, vmax = limits.vmin + np.minimum(margin, half), limits.vmax - np.minimum(margin, half)
    if operated.converged:
        vm = operated.vm
        vmin = np.where(vm < limits.vmin - TOLERANCE, limits.vmin, np.minimum(vmin, vm - _CLEARANCE))
        vmax = np.where(vm > limits.vmax + TOLERANCE, limits.vmax, np.maximum(vmax, vm + _CLEARANCE))
    return replace(limits, vmin=np.maximum(vmin, 0.0), vmax=vmax)


def reactive_reserves(regulation: Regulation, units: Units, margin: float, operated: FlowSolution) -> Floats:
    """The same for each source's distance from its lower and from its upper limit, as a share of its range."""
    if not margin:
        return np.zeros((2, len(regulation.key)))
    pg = operated.pg if operated.converged else units.pg
    lower, upper = (regulation.total(limit) for limit in units.reactive_limits(pg))
    wanted = np.tile(np.where(np.isfinite(upper - lower), min(margin, 0.5) * (upper - lower), 0.0), (2, 1))
    if not operated.converged:
        return wanted
    held = np.array([operated.source_q - lower, upper - operated.source_q]) - _CLEARANCE
    return np.clip(held, 0.0, wanted)


def regulated_units(network: Network, units: Units, regulation: Regulation, is_planned: bool) -> Units:
    """A unit that does not regulate keeps its reactive output. So does a dispatchable load, unless it is dispatched."""
    fixed = (regulation.source < 0) & (np.isnan(units.power_ratio) | is_planned)
    qmin, qmax = np.where(fixed, regulation.fixed_q, [units.qmin, units.qmax])
    # Sources that share a bus's regulation need finite limits for a bound.
    is_joint = np.append(np.bincount(regulation.source_group) > 1, False)[regulation.group]
    most = np.where(is_joint, 10 * most_power(network), np.inf)
    qmin, qmax = np.where(np.isinf(qmin), -most, qmin), np.where(np.isinf(qmax), most, qmax)
    is_shared = np.append(np.bincount(regulation.source[regulation.source >= 0]) > 1, False)[regulation.source]
    if priced := [
        k for k in np.flatnonzero(is_shared) if any(units.reactive_cost[k].slopes) or units.reactive_cost[k].quadratic
    ]:
        raise InputError(
            f"generator {network.names('generator').keys[priced[0]]} has a reactive cost and shares its bus's "
            "regulation with another, for which no bound is known: minimise losses, or leave the set points free"
        )
    curves = tuple(None if is_fixed else curve for is_fixed, curve in zip(fixed, units.curve, strict=False))
    return replace(units, qmin=qmin, qmax=qmax, power_ratio=np.where(fixed, np.nan, units.power_ratio), curve=curves)
