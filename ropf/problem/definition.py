"""A network with a model and its variants, resolved into arrays."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np

from ropf.arrays import Bools, Floats, Ints
from ropf.errors import InputError
from ropf.io import read_initial_state
from ropf.io.devices import Devices, device_rows
from ropf.network import Network, Source
from ropf.problem.controls import Budget, Controls
from ropf.problem.equipment import TapRange, checked_range, equip
from ropf.problem.links import with_links
from ropf.problem.plan import planned_output
from ropf.problem.shunts import Shunts, Switchable, resolve_shunts
from ropf.problem.units import Units, merged_units, separate_units
from ropf.problem.variants import FixedShunts, GenMoves, MaxMoves, MaxShunts, Variant

Model = Literal["matpower", "paper"]
FlowLimit = Literal["mva", "current", "none"]
Objective = Literal["cost", "generation", "losses"]


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be solved. `network` has the devices that were asked for, which `equipment` states.

    `case_fingerprint` is that of the network as it was given.
    """

    network: Network
    model: Model
    flow_limit: FlowLimit
    objective: Objective
    units: Units
    shunts: Shunts
    controls: Controls
    budget: Budget | None
    plan: Floats | None
    warnings: tuple[str, ...]
    equipment: Mapping[str, Any]
    case_fingerprint: str

    @cached_property
    def stepped(self) -> Bools:
        """The controls other than shunts that go between two positions, of which the budget counts at most one."""
        controls, budget = self.controls, self.budget
        return controls.is_tap | (controls.count > 2) | (budget is not None and budget.reference < 0)

    def positions(self, setting: Ints | Bools) -> tuple[Ints, Ints]:
        """Where this setting puts each of the network's banks, and each of its tap changers."""
        controls, banks = self.controls, self.shunts.initial.copy()
        banks[controls.banks], taps = np.split(controls.position[controls.flat(setting)], [len(controls.banks)])
        return banks, taps

    def setting(self, banks: Ints, taps: Ints) -> Ints:
        """The inverse of `positions`. Of positions that are alike, only one is a control's."""
        controls = self.controls
        chosen = controls.position == np.concatenate((banks[controls.banks], taps))[controls.owner]
        if chosen.sum() != len(controls):
            raise InputError("a device is in a position that repeats another of its positions")
        return controls.rank[chosen]

    def allows(self, setting: Ints | Bools) -> bool:
        return self.budget is None or int(self.budget.spent(setting).sum()) <= self.budget.k

    def without_source(self) -> Problem:
        """All that a solver needs, which travels lighter."""
        return replace(self, network=replace(self.network, source=Source(), origin=None))

    def statement(self) -> dict[str, Any]:
        """All that `restate` needs beside the network, as JSON values."""
        network, shunts, units = self.network, self.shunts, self.units
        buses, plan = network.names("bus"), None
        if self.plan is not None:
            by = "bus" if self.model == "paper" else "gen"
            keys = buses.of(units.bus[units.own]) if by == "bus" else units.row[units.own].tolist()
            plan = {"by": by, "keys": keys, "p_mw": (self.plan[units.own] * network.base_mva).tolist()}
        changed = [
            (bank, p) for bank, p in zip(network.banks, shunts.initial.tolist(), strict=True) if p != bank.initial
        ]
        off, on = (buses.of(dict.fromkeys(b.bus for b, p in changed if bool(b.admittances[p]) == s)) for s in (0, 1))
        can_move = sum(len(set(bank.admittances)) > 1 for bank in network.banks)
        listed = buses.of(np.unique(shunts.bus[shunts.switchable]))
        return {
            "model": self.model,
            "flow_limit": self.flow_limit,
            "objective": self.objective,
            "max_shunts": None,
            "max_moves": None,
            **({self.budget.kind: self.budget.k} if self.budget else {}),
            "switchable": None if shunts.switchable.sum() == can_move else listed,
            "initially_off": off,
            **({"initially_on": on} if on else {}),
            "plan": plan,
            **self.equipment,
        }

    def fingerprint(self) -> str:
        """Equal for equal problems."""
        taps = [[tap.branch, tap.side, [*map(float, tap.ratios)], int(tap.initial)] for tap in self.network.taps]
        text = json.dumps([self.case_fingerprint, self.statement(), *taps], sort_keys=True, default=int)
        return hashlib.sha256(text.encode()).hexdigest()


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
) -> Problem:
    """Check and resolve a caller's choices. An initial state of "relaxed" must have been computed before."""
    if not isinstance(network, Network):
        raise InputError(f"expected a network from read_case, not {type(network).__name__}")
    choose("model", model, Model)
    flow_limit = choose("flow_limit", flow_limit or (network.rating if model == "matpower" else "current"), FlowLimit)
    objective, warnings = _objective(network, choose("objective", objective or "cost", Objective))
    if taps not in (True, False):
        raise InputError(f"taps must be true or false, not {taps!r}")
    tap_range = None if tap_range is None else checked_range(tap_range)
    rows = [] if devices is None else device_rows(devices)
    stated = {"taps": bool(taps), "tap_range": tap_range and list(tap_range), "devices": [r.stated() for r in rows]}
    equipment: dict[str, Any] = {key: value for key, value in stated.items() if value}
    given, (network, notes) = network, equip(network, taps, tap_range, rows)

    rule, is_fixed, moves = _sort_variants(variants, bool(equipment))
    if is_fixed and switchable is not None:
        raise InputError("fixed shunts and a list of switchable shunts cannot be combined")
    if isinstance(switchable, str):
        equipment["switchable"] = switchable
    elif switchable is not None:
        switchable = list(switchable)
    shunts = resolve_shunts(network, _initial_state(rule), [] if is_fixed else switchable)
    controls, budget = Controls.of(network, shunts), None
    if isinstance(rule, MaxShunts):
        budget = Budget.of_shunts(int(rule.k), controls, network)
    elif isinstance(rule, MaxMoves):
        budget = Budget.of_moves(int(rule.k), controls)

    units, remarks = (merged_units(network, objective), []) if model == "paper" else separate_units(network, objective)
    plan, clipped = planned_output(network, units, moves) if moves else (None, [])
    warnings += clipped
    if moves and len(islands := np.unique(network.island[units.bus[units.pmin < units.pmax]])) > 1:
        warnings.append(
            f"the plan moves the units of {len(islands)} AC islands by one common share, which may leave no solution "
            "if one island needs more power and another less"
        )
    units, plan, cautions = with_links(network, units, plan)
    said = (*warnings, *remarks, *notes, *cautions)
    parts = (network, model, flow_limit, objective, units, shunts, controls, budget, plan)
    return Problem(*parts, said, equipment, given.fingerprint())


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
        variants.append(GenMoves(dict(zip(plan["keys"], plan["p_mw"], strict=True)), plan["by"]))
    choices = {key: statement[key] for key in ("model", "flow_limit", "objective", "switchable")}
    choices |= {key: statement[key] for key in ("taps", "tap_range") if key in statement}
    if "devices" in statement:
        # A stored result must not be able to name a file.
        choices["devices"] = [dict(row) for row in statement["devices"]]
    return pose(network, variants, **choices)


def choose(name: str, value: Any, choices: Any) -> Any:
    """The value, if it is one of a `Literal` type's choices."""
    if value not in get_args(choices):
        raise InputError(f"{name} must be one of {', '.join(get_args(choices))}, not {value!r}")
    return value


def _objective(network: Network, asked: Objective) -> tuple[Objective, list[str]]:
    if asked == "cost" and (fault := network.generators.cost_fault):
        raise InputError(f"{fault}; mend the costs of {network.name}, or use the objective 'generation'")
    if asked == "cost" and network.generators.active_cost is None:
        return "generation", ["the case has no costs, so total generation is minimised"]
    return asked, []


def _sort_variants(
    variants: Sequence[Variant], may_have_taps: bool
) -> tuple[MaxShunts | MaxMoves | None, bool, GenMoves | None]:
    """The budget, whether the shunts are fixed, and the plan. With fixed shunts, only taps can make moves."""
    for variant in variants:
        if not isinstance(variant, Variant):
            raise InputError(f"{variant!r} is not a variant: give MaxShunts, MaxMoves, GenMoves or FixedShunts")
    moves = [variant for variant in variants if isinstance(variant, GenMoves)]
    rules = [variant for variant in variants if not isinstance(variant, GenMoves)]
    limits_taps = may_have_taps and sorted(type(rule).__name__ for rule in rules) == ["FixedShunts", "MaxMoves"]
    for group in (moves, [] if limits_taps else rules):
        if len(group) > 1:
            raise InputError(f"{type(group[0]).__name__} and {type(group[1]).__name__} cannot be combined")
    budgets = [rule for rule in rules if not isinstance(rule, FixedShunts)]
    return next(iter(budgets), None), len(budgets) < len(rules), next(iter(moves), None)


def _initial_state(rule: MaxShunts | MaxMoves | None) -> Mapping[Any, bool]:
    if not isinstance(rule, MaxMoves) or rule.initial is None:
        return {}
    return rule.initial if isinstance(rule.initial, Mapping) else read_initial_state(rule.initial)
