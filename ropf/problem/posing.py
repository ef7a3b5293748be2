"""Checks a caller's choices, and resolves them into a problem. Files have been read before."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from ropf.errors import InputError
from ropf.flow import Limits
from ropf.io.contingencies import Contingencies, ContingencyList
from ropf.io.devices import Devices, device_rows
from ropf.io.limits import limit_rows
from ropf.io.spares import with_spare_branches
from ropf.network import Network
from ropf.options import checked_keywords
from ropf.options.table import FlowLimit, Model, Objective
from ropf.problem.controls.banks import ShuntBanks
from ropf.problem.controls.branches import BranchSwitches
from ropf.problem.controls.budgets import Budgets
from ropf.problem.controls.controls import Controls
from ropf.problem.controls.kind import Kind
from ropf.problem.controls.set_points import SetPoints, movable_units
from ropf.problem.controls.taps import TapChangers
from ropf.problem.definition import Problem
from ropf.problem.equipment import TapRange, checked_range, equip
from ropf.problem.links import with_links
from ropf.problem.operated import (
    as_operated,
    emergency_limits,
    reactive_reserves,
    regulated_units,
    with_own_limits,
    with_voltage_margin,
)
from ropf.problem.outages import Outages, restated
from ropf.problem.plan import planned_output, require_finite_limits, with_finite_room, with_flow_room
from ropf.problem.rules import RULE_NAMES, OperatorRules
from ropf.problem.scope import Scope, Switchable
from ropf.problem.states import GridState, VoltageControl
from ropf.problem.units import merged_units, separate_units, with_curves
from ropf.problem.variants import FixedShunts, GenMoves, MaxMoves, MaxShunts, Variant

# Every kind of control, in the order of their controls.
KINDS: list[type[Kind]] = [ShuntBanks, TapChangers, SetPoints, BranchSwitches]


@dataclass(frozen=True)
class _Variants:
    budget: MaxShunts | MaxMoves | None
    fixes_shunts: bool
    plan: GenMoves | None


def pose(
    network: Network,
    variants: Sequence[Variant] = (),
    *,
    model: Model = "matpower",
    flow_limit: FlowLimit | None = None,
    objective: Objective | None = None,
    switchable: Switchable = None,
    taps: bool = False,
    tap_range: TapRange | None = None,
    devices: Devices | None = None,
    contingencies: Contingencies | ContingencyList | None = None,
    **given_rules: Any,
) -> Problem:
    """A problem of one state. The further keywords are `OperatorRules`."""
    if not isinstance(network, Network):
        raise InputError(f"expected a network from read_case, not {type(network).__name__}")
    choose("model", model, Model)
    flow_limit = choose("flow_limit", flow_limit or (network.rating if model == "matpower" else "current"), FlowLimit)
    objective, warnings = _objective(network, choose("objective", objective or "cost", Objective))
    if taps not in (True, False):
        raise InputError(f"taps must be true or false, not {taps!r}")
    tap_range = None if tap_range is None else checked_range(tap_range)
    rows, rules = [] if devices is None else device_rows(devices), operator_rules(given_rules)
    asked = {"taps": bool(taps), "tap_range": tap_range and list(tap_range), "devices": [r.stated() for r in rows]}
    stated: dict[str, Any] = {key: value for key, value in asked.items() if value}
    given, (network, equipped) = network, equip(network, taps, tap_range, rows)
    network = with_spare_branches(network, rules.switch_branches)
    filed, (network, limited) = network, with_own_limits(network, rules.voltage_limits, rules.rating)
    outages = None
    if contingencies is not None:
        emergency = emergency_limits(filed, network, flow_limit, rules.emergency_voltage, rules.emergency_rating)
        outages = Outages.of(contingencies, network, emergency)
        warnings += outages.listed.warnings

    chosen = _sort_variants(variants, bool(stated or rules.switch_branches) or rules.set_points == "counted")
    if chosen.fixes_shunts and switchable is not None:
        raise InputError("fixed shunts and a list of switchable shunts cannot be combined")
    if isinstance(switchable, str):
        stated["switchable"] = switchable
    initial = chosen.budget.initial if isinstance(chosen.budget, MaxMoves) else None
    assert initial is None or isinstance(initial, Mapping), "an initial state is read or computed before posing"
    scope = Scope(network, rules, [] if chosen.fixes_shunts else switchable, initial or {})
    if outages is not None:
        scope.needs_regulation, stated["contingencies"] = True, outages.statement()
        scope.outages = outages.listed
    state = pose_state(network, scope, model, flow_limit, objective, chosen.plan)
    scope.check_locks()

    controls, control_of = _controls([state], rules)
    said = (*warnings, *scope.warnings, *equipped, *limited)
    parts = ((state,), controls, control_of, _budgets(controls, chosen.budget), model, flow_limit, objective, rules)
    return Problem(*parts, stated | _revisions(state, chosen.plan), given.fingerprint(), said, outages=outages or None)


def pose_state(
    network: Network, scope: Scope, model: Model, flow_limit: FlowLimit, objective: Objective, plan: GenMoves | None
) -> GridState:
    """One network with what may move in it. Warnings go to the scope."""
    rules, scope.movable_units = scope.rules, movable_units(network, scope)
    kinds = tuple(kind.of(network, scope) for kind in KINDS)
    regulation = next(kind.regulation for kind in kinds if isinstance(kind, SetPoints))
    if regulation and model == "paper":
        raise InputError("the paper's model merges a bus's units, so it knows neither set points nor outages")
    limits = Limits.normal(network, flow_limit)
    if regulation or rules.voltage_margin:
        standing = network
        for kind in kinds:
            standing = kind.apply(standing, np.array([device.initial for device in kind.devices], dtype=np.int64))
        operated = as_operated(standing)
        limits = with_voltage_margin(limits, rules.voltage_margin, operated)

    units, said = (merged_units(network, objective), []) if model == "paper" else separate_units(network, objective)
    planned = None
    if plan and regulation:
        planned = units.pg if plan.plan == "case" else planned_output(network, units, plan)[0]
        units, stretched = with_flow_room(network, units, planned, operated)
        said += stretched
    elif plan:
        if model == "paper":
            require_finite_limits(network, units, "a plan in the paper's model")
        planned, clipped = planned_output(network, units, plan)
        units, said = with_finite_room(network, units, planned), clipped + said
    elif not (free := scope.movable_units[: len(units)]).all():
        pmin, pmax = np.where(free, [units.pmin, units.pmax], np.clip(units.pg, units.pmin, units.pmax))
        units = replace(units, pmin=pmin, pmax=pmax)
    units, planned, cautions = with_links(network, units, planned)
    if model == "matpower":
        units = with_curves(network, units)
    elif any(network.generators.curve):
        said.append("the paper's model has no capability curves, so each unit keeps the limits that its file states")
    scope.warnings += [*said, *cautions]
    if regulation is None:
        return GridState(network.name, network, units, limits, kinds, planned)
    reserves = reactive_reserves(regulation, units, rules.reactive_margin, operated)
    control = VoltageControl(regulation, np.arange(len(regulation.bus)), reserves)
    units = regulated_units(network, units, regulation, plan is not None)
    return GridState(network.name, network, units, limits, kinds, planned, control)


def with_states(problem: Problem, states: Sequence[GridState]) -> Problem:
    """The problem with further states of its grid, which share its devices and its set points by their names."""
    every = (*problem.states, *(_sharing_set_points(problem, state) for state in states))
    controls, control_of = _controls(every, problem.rules)
    if len(controls) != len(problem.controls):
        raise ValueError("a further state has a device that the first lacks")
    return replace(problem, states=every, controls=controls, control_of=control_of)


def restate(network: Network, statement: Mapping[str, Any]) -> Problem:
    """The problem that `Problem.statement` describes."""
    variants: list[Variant] = []
    if statement["max_shunts"] is not None:
        variants.append(MaxShunts(statement["max_shunts"]))
    if statement["max_moves"] is not None:
        off, on = (
            dict.fromkeys(statement["initially_off"], False),
            dict.fromkeys(statement.get("initially_on", ()), True),
        )
        variants.append(MaxMoves(statement["max_moves"], off | on))
    if plan := statement["plan"]:
        outputs = dict(zip(plan["keys"], plan["p_mw"], strict=True))
        variants.append(GenMoves("case") if statement.get("plan_is_case") else GenMoves(outputs, plan["by"]))
    choices = {key: statement[key] for key in ("model", "flow_limit", "objective", "switchable")}
    choices |= {key: statement[key] for key in ("taps", "tap_range", *RULE_NAMES) if key in statement}
    # A stored result must not be able to name a file.
    choices |= {key: [dict(row) for row in statement[key]] for key in ("devices", "voltage_limits") if key in statement}
    if "contingencies" in statement:
        choices["contingencies"] = restated(statement["contingencies"])
    return pose(network, variants, **choices)


def choose(name: str, value: Any, choices: Any) -> Any:
    """The value, if it is one of a `Literal` type's choices."""
    if value not in get_args(choices):
        raise InputError(f"{name} must be one of {', '.join(get_args(choices))}, not {value!r}")
    return value


def operator_rules(given: Mapping[str, Any]) -> OperatorRules:
    if unknown := sorted(given.keys() - set(RULE_NAMES)):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    rules = {name: value for name, value in checked_keywords(given, "model").items() if value is not None}
    if "voltage_limits" in rules:
        rules["voltage_limits"] = limit_rows(rules["voltage_limits"])
    return OperatorRules(**rules)


def _revisions(state: GridState, plan: GenMoves | None) -> dict[str, bool]:
    """Marks of what the same options did not always mean, so that a stored result or checkpoint is not mistaken."""
    units = state.units
    islands = np.unique(state.network.island[units.bus[units.pmin < units.pmax]])
    marks = {
        "curves": any(state.network.generators.curve) and len(units.curve) > 0,
        "share_by_island": plan is not None and len(islands) > 1,
        "plan_is_case": plan is not None and plan.plan == "case" and state.voltage_control is not None,
    }
    return {key: True for key, holds in marks.items() if holds}


def _controls(states: Sequence[GridState], rules: OperatorRules) -> tuple[Controls, tuple[tuple[Any, ...], ...]]:
    devices = [[device for kind in state.kinds for device in kind.devices] for state in states]
    first_bus = np.cumsum([0, *(len(state.network.buses) for state in states[:-1])]).tolist()
    controls, of_devices = Controls.of(devices, first_bus, rules.move_price)
    return controls, tuple(
        tuple(np.split(control, np.cumsum([len(kind.devices) for kind in state.kinds[:-1]])))
        for state, control in zip(states, of_devices, strict=True)
    )


def _budgets(controls: Controls, limit: MaxShunts | MaxMoves | None) -> Budgets:
    if not isinstance(limit, MaxShunts):
        return Budgets.of_moves(controls, None if limit is None else int(limit.k))
    if controls.price.any():
        raise InputError("a price of moves cannot be combined with a limit on the shunts that are on")
    return Budgets.of_shunts(controls, int(limit.k))


def _sharing_set_points(problem: Problem, state: GridState) -> GridState:
    """The first state alone states the set points."""
    state, first = (
        replace(state, kinds=tuple(k for k in state.kinds if not isinstance(k, SetPoints))),
        problem.states[0],
    )
    if state.voltage_control is None:
        return state
    assert first.voltage_control is not None
    slots = {key: k for k, key in enumerate(first.network.names("bus").of(first.voltage_control.regulation.bus))}
    slot = [slots[key] for key in state.network.names("bus").of(state.voltage_control.regulation.bus)]
    return replace(state, voltage_control=replace(state.voltage_control, slot=np.array(slot, dtype=np.int64)))


def _objective(network: Network, asked: Objective) -> tuple[Objective, list[str]]:
    if asked == "cost" and (fault := network.generators.cost_fault):
        raise InputError(f"{fault}; mend the costs of {network.name}, or use the objective 'generation'")
    if asked == "cost" and network.generators.active_cost is None:
        return "generation", ["the case has no costs, so total generation is minimised"]
    return asked, []


def _sort_variants(variants: Sequence[Variant], has_other_moves: bool) -> _Variants:
    """With fixed shunts, a limit on moves needs something else that can move."""
    for variant in variants:
        if not isinstance(variant, Variant):
            raise InputError(f"{variant!r} is not a variant: give MaxShunts, MaxMoves, GenMoves or FixedShunts")
    plans = [variant for variant in variants if isinstance(variant, GenMoves)]
    rules = [variant for variant in variants if not isinstance(variant, GenMoves)]
    limits_others = has_other_moves and sorted(type(rule).__name__ for rule in rules) == ["FixedShunts", "MaxMoves"]
    for group in (plans, [] if limits_others else rules):
        if len(group) > 1:
            raise InputError(f"{type(group[0]).__name__} and {type(group[1]).__name__} cannot be combined")
    budgets = [rule for rule in rules if not isinstance(rule, FixedShunts)]
    return _Variants(next(iter(budgets), None), len(budgets) < len(rules), next(iter(plans), None))
