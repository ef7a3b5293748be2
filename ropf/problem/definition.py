"""A network with a model and its variants, resolved into arrays."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.errors import InputError
from ropf.io import read_initial_state
from ropf.network import Network
from ropf.problem.plan import planned_output
from ropf.problem.units import Units, merged_units, separate_units
from ropf.problem.variants import FixedShunts, GenMoves, MaxMoves, MaxShunts, Variant

Model = Literal["matpower", "paper"]
FlowLimit = Literal["mva", "current", "none"]
Objective = Literal["cost", "generation"]


@dataclass(frozen=True, eq=False)
class Shunts:
    """Every shunt of the network. One that is not `switchable` stays in its `initial` state."""

    bus: Ints
    initial: Bools
    switchable: Bools

    def state(self, setting: Bools) -> Bools:
        """The state of every shunt, given that of the switchable ones."""
        state = self.initial.copy()
        state[self.switchable] = setting
        return state


@dataclass(frozen=True, eq=False)
class Budget:
    """At most `k` of the discrete controls differ from `reference`."""

    kind: Literal["max_shunts", "max_moves"]
    k: int
    reference: Bools


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be solved. The discrete controls are the switchable shunts, in the order of their buses."""

    network: Network
    model: Model
    flow_limit: FlowLimit
    objective: Objective
    units: Units
    shunts: Shunts
    budget: Budget | None
    plan: Floats | None
    warnings: tuple[str, ...]

    @property
    def control_bus(self) -> Ints:
        return self.shunts.bus[self.shunts.switchable]

    def statement(self) -> dict[str, Any]:
        """All that `restate` needs beside the network, as JSON values."""
        network, shunts = self.network, self.shunts
        numbers = network.buses.number[shunts.bus]
        plan = None
        if self.plan is not None:
            by = "bus" if self.model == "paper" else "gen"
            keys = network.buses.number[self.units.bus] if by == "bus" else self.units.row
            plan = {"by": by, "keys": keys.tolist(), "p_mw": (self.plan * network.base_mva).tolist()}
        return {
            "model": self.model,
            "flow_limit": self.flow_limit,
            "objective": self.objective,
            "max_shunts": None,
            "max_moves": None,
            **({self.budget.kind: self.budget.k} if self.budget else {}),
            "switchable": None if shunts.switchable.all() else numbers[shunts.switchable].tolist(),
            "initially_off": numbers[~shunts.initial].tolist(),
            "plan": plan,
        }

    def fingerprint(self) -> str:
        """Equal for equal problems."""
        text = json.dumps([self.network.fingerprint(), self.statement()], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()


def pose(
    network: Network,
    variants: Sequence[Variant] = (),
    *,
    model: Model = "matpower",
    flow_limit: FlowLimit | None = None,
    objective: Objective | None = None,
    switchable: Iterable[int] | None = None,
) -> Problem:
    """Check and resolve a caller's choices. An initial state of "relaxed" must have been computed before."""
    if not isinstance(network, Network):
        raise InputError(f"expected a network from read_case, not {type(network).__name__}")
    choose("model", model, Model)
    flow_limit = choose("flow_limit", flow_limit or ("mva" if model == "matpower" else "current"), FlowLimit)
    objective = choose("objective", objective or "cost", Objective)
    warnings = []
    if objective == "cost" and (fault := network.generators.cost_fault):
        raise InputError(f"{fault}; mend the costs of {network.name}, or use the objective 'generation'")
    if objective == "cost" and network.generators.active_cost is None:
        objective = "generation"
        warnings.append("the case has no costs, so total generation is minimised")
    if model == "paper":
        units = merged_units(network, objective)
    else:
        units, notes = separate_units(network, objective)
        warnings += notes

    rule, moves = _sort_variants(variants)
    shunts = _shunts(network, rule, switchable)
    budget = None
    if isinstance(rule, MaxShunts):
        budget = Budget("max_shunts", int(rule.k), np.zeros(shunts.switchable.sum(), dtype=bool))
    elif isinstance(rule, MaxMoves):
        budget = Budget("max_moves", int(rule.k), shunts.initial[shunts.switchable])
    plan = planned_output(network, units, moves) if moves else None
    return Problem(network, model, flow_limit, objective, units, shunts, budget, plan, tuple(warnings))


def restate(network: Network, statement: Mapping[str, Any]) -> Problem:
    """The problem that `Problem.statement` describes."""
    variants: list[Variant] = []
    if statement["max_shunts"] is not None:
        variants.append(MaxShunts(statement["max_shunts"]))
    if statement["max_moves"] is not None:
        variants.append(MaxMoves(statement["max_moves"], dict.fromkeys(statement["initially_off"], False)))
    if plan := statement["plan"]:
        variants.append(GenMoves(dict(zip(plan["keys"], plan["p_mw"], strict=True)), plan["by"]))
    choices = {key: statement[key] for key in ("model", "flow_limit", "objective", "switchable")}
    return pose(network, variants, **choices)


def choose(name: str, value: Any, choices: Any) -> Any:
    """The value, if it is one of a `Literal` type's choices."""
    if value not in get_args(choices):
        raise InputError(f"{name} must be one of {', '.join(get_args(choices))}, not {value!r}")
    return value


def shunt_positions(network: Network, shunt_bus: Ints, numbers: Sequence[int], source: str) -> Ints:
    """Where these bus numbers stand among the shunts. `source` names the list in errors."""
    try:
        buses = network.bus_index(numbers)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if (bare := buses[~np.isin(buses, shunt_bus)]).size:
        raise InputError(f"{source}: bus {network.buses.number[bare[0]]} has no shunt")
    return np.searchsorted(shunt_bus, buses)


def _sort_variants(variants: Sequence[Variant]) -> tuple[Variant | None, GenMoves | None]:
    for variant in variants:
        if not isinstance(variant, Variant):
            raise InputError(f"{variant!r} is not a variant: give MaxShunts, MaxMoves, GenMoves or FixedShunts")
    moves = [variant for variant in variants if isinstance(variant, GenMoves)]
    rules = [variant for variant in variants if not isinstance(variant, GenMoves)]
    for group in (moves, rules):
        if len(group) > 1:
            raise InputError(f"{type(group[0]).__name__} and {type(group[1]).__name__} cannot be combined")
    return next(iter(rules), None), next(iter(moves), None)


def _shunts(network: Network, rule: Variant | None, switchable: Iterable[int] | None) -> Shunts:
    bus = np.flatnonzero((network.buses.gs != 0) | (network.buses.bs != 0))
    initial = np.ones(len(bus), dtype=bool)
    if isinstance(rule, MaxMoves) and rule.initial is not None:
        state = rule.initial if isinstance(rule.initial, Mapping) else read_initial_state(rule.initial)
        for number, on in state.items():
            if on not in (True, False):
                raise InputError(f"the initial state of bus {number} must be true or false, not {on!r}")
        initial[shunt_positions(network, bus, list(state), "the initial state")] = list(state.values())
    free = np.full(len(bus), switchable is None and not isinstance(rule, FixedShunts))
    if switchable is not None:
        if isinstance(rule, FixedShunts):
            raise InputError("fixed shunts and a list of switchable shunts cannot be combined")
        free[shunt_positions(network, bus, list(switchable), "the switchable shunts")] = True
    return Shunts(bus, initial, free)
