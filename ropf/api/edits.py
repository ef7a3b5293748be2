"""Networks with other loads, limits, costs or initial positions than their source has."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ropf.arrays import Bools, Floats
from ropf.errors import InputError, listing
from ropf.io.spares import with_spare_branches
from ropf.network import Network, Source
from ropf.network.costs import Polynomial
from ropf.problem.posing import restate
from ropf.results.points import stored_point
from ropf.results.result import Result

Kind = Literal["bus", "generator", "branch"]


class _Quantity(NamedTuple):
    """A field of one kind of element. `open_end` is the infinity that stands for no limit, if there is one."""

    kind: Kind
    field: str
    is_power: bool = True
    open_end: float = np.nan
    least: float = -np.inf


_QUANTITIES = {
    "pd_mw": _Quantity("bus", "pd"),
    "qd_mvar": _Quantity("bus", "qd"),
    "vmin": _Quantity("bus", "vmin", is_power=False, least=0.0),
    "vmax": _Quantity("bus", "vmax", is_power=False, least=1e-3),
    "pmin_mw": _Quantity("generator", "pmin", open_end=-np.inf),
    "pmax_mw": _Quantity("generator", "pmax", open_end=np.inf),
    "qmin_mvar": _Quantity("generator", "qmin", open_end=-np.inf),
    "qmax_mvar": _Quantity("generator", "qmax", open_end=np.inf),
    "cost_per_mwh": _Quantity("generator", "active_cost", is_power=False),
    "rate_mva": _Quantity("branch", "rate", open_end=np.inf, least=1e-6),
}
_PARTS = {"bus": "buses", "generator": "generators", "branch": "branches"}
_RANGES = (("vmin", "vmax"), ("pmin_mw", "pmax_mw"), ("qmin_mvar", "qmax_mvar"))


def with_data(network: Network, data: Mapping[str, Any]) -> Network:
    """The keys are those of `Solver.update`."""
    if unknown := sorted(data.keys() - _QUANTITIES.keys()):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}; the data are {', '.join(_QUANTITIES)}")
    for name, given in data.items():
        quantity = _QUANTITIES[name]
        part = getattr(network, _PARTS[quantity.kind])
        changed = replace(part, **_fields(network, quantity, *_values(network, name, given)))
        network = replace(network, **{_PARTS[quantity.kind]: changed})
    for low, high in _RANGES:
        kind = _QUANTITIES[low].kind
        least, most = (getattr(getattr(network, _PARTS[kind]), _QUANTITIES[end].field) for end in (low, high))
        if len(crossed := np.flatnonzero(least > most)):
            raise InputError(f"{low} would be above {high} at {listing(kind, network.names(kind).of(crossed))}")
    return replace(network, source=Source())


def with_positions(network: Network, result: Result) -> Network:
    """With the shunts, the taps and the branches where the result has them."""
    if not isinstance(result, Result) or result.objective is None:
        raise InputError("positions must be a result with a solution")
    if "devices" in result.problem:
        raise InputError("a list of devices states their initial positions itself: solve with another list instead")
    problem = restate(network, result.problem)
    moved = problem.network_at(stored_point(problem, result).setting)
    network, branches = with_spare_branches(network, problem.rules.switch_branches), moved.branches
    return replace(
        network,
        buses=replace(network.buses, gs=moved.buses.gs, bs=moved.buses.bs),
        branches=replace(network.branches, tap=branches.tap, to_tap=branches.to_tap, closed=branches.closed),
        banks=moved.banks,
        taps=moved.taps if network.taps and moved.taps else network.taps,
        source=Source(),
    )


def _values(network: Network, name: str, given: Any) -> tuple[Floats, Bools]:
    """One value for each element, and which of them were given."""
    quantity = _QUANTITIES[name]
    keys = network.names(quantity.kind).keys
    values, is_given = np.zeros(len(keys)), np.zeros(len(keys), dtype=bool)
    chosen: Any = slice(None)
    # A pandas Series has its elements' names too.
    if hasattr(given, "items"):
        given = dict(given.items())
        chosen, given = network.names(quantity.kind).indices(given), list(given.values())
        if len(set(chosen.tolist())) < len(chosen):
            raise InputError(f"{name} names one {quantity.kind} twice, perhaps by two of its names")
    try:
        numbers = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, a sequence of numbers or a mapping to numbers") from None
    if numbers.shape not in ((), values[chosen].shape):
        raise InputError(f"{name} needs {len(keys)} values, one for each {quantity.kind}, not {numbers.size}")
    values[chosen], is_given[chosen] = numbers, True
    is_usable = (np.isfinite(values) & (values >= quantity.least)) | (values == quantity.open_end)
    if len(wrong := np.flatnonzero(is_given & ~is_usable)):
        raise InputError(f"{name} cannot be {values[wrong[0]]:g}, as it is at {quantity.kind} {keys[wrong[0]]}")
    return values, is_given


def _fields(network: Network, quantity: _Quantity, values: Floats, is_given: Bools) -> dict[str, Any]:
    part, units = getattr(network, _PARTS[quantity.kind]), network.generators
    if quantity.field == "active_cost":
        if units.active_cost is None and not is_given.all():
            raise InputError(f"{network.name} has no costs, so cost_per_mwh needs a value for every generator")
        lines = [Polynomial((0.0, price * network.base_mva) if price else ()) for price in values.tolist()]
        costs = zip(lines, units.active_cost or lines, is_given, strict=True)
        fault = None if is_given.all() else units.cost_fault
        return {"active_cost": tuple(new if is_new else old for new, old, is_new in costs), "cost_fault": fault}
    values = values / network.base_mva if quantity.is_power else values
    fields = {quantity.field: np.where(is_given, values, getattr(part, quantity.field))}
    if quantity.field == "rate":
        fields["to_rate"] = np.where(is_given, np.nan, part.to_rate)
    if quantity.field in ("qmin", "qmax") and units.curve and any(units.curve[k] for k in np.flatnonzero(is_given)):
        raise InputError("a generator with a capability curve takes its reactive limits from that curve")
    return fields
