"""Resolves a caller's networks and choices into a day. Files have been read before."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ropf.errors import InputError, listing
from ropf.io.devices import device_rows
from ropf.io.profiles import MOST_PERIODS, Profile
from ropf.io.reading import naming
from ropf.io.spares import with_spare_branches
from ropf.network import Network
from ropf.problem.controls.banks import ShuntBanks, switched
from ropf.problem.controls.branches import listed_branches
from ropf.problem.controls.budgets import Budgets
from ropf.problem.controls.set_points import movable_units
from ropf.problem.controls.taps import TapChangers
from ropf.problem.day.alignment import Alignment, check_one_grid
from ropf.problem.day.definition import Day, Period
from ropf.problem.day.matching import match_controls
from ropf.problem.definition import Problem
from ropf.problem.equipment import checked_range, equip
from ropf.problem.layout import NONE
from ropf.problem.outages import restated
from ropf.problem.posing import operator_rules, pose
from ropf.problem.rules import RULE_NAMES, OperatorRules
from ropf.problem.scope import Scope
from ropf.problem.variants import FixedShunts, GenMoves, Variant

LIMITS = ("max_moves", "max_moves_each", "max_step")
_EQUIPMENT = ("taps", "tap_range", "devices")
# With a range, a problem says who regulates, which every period's power flow needs. No bus's limits are this far apart.
_ANY_RANGE = 0.99


@dataclass(frozen=True)
class DayChoices:
    """`model` has the keywords of `pose`, and `limits` those of `LIMITS`. `outages` has a list for each period."""

    model: Mapping[str, Any]
    limits: Mapping[str, int | None]
    plan: GenMoves | None = None
    fixed_shunts: bool = False
    initial: Mapping[Any, bool] | None = None
    outages: Sequence[Any] = ()


def pose_day(
    networks: Sequence[Network], profile: Profile | None, choices: DayChoices, hours: Sequence[float] = ()
) -> Day:
    """One network for each period, or one with a profile. `hours` go before those of the profile."""
    _check(networks, profile, choices)
    labels = list(profile.labels) if profile else _labels(networks)
    hours = hours or (profile.hours if profile else ()) or [1.0] * len(labels)
    alignment, given = Alignment(), list(profile.networks(networks[0])) if profile else networks
    problems, filed, said = [], [], defaultdict[str, list[str]](list)
    for k, (label, network) in enumerate(zip(labels, given, strict=True)):
        check_one_grid(given[0], network)
        with naming(f"the period {label}"):
            problem, own = _pose_period(network, choices, alignment, k)
        problems.append(problem)
        filed.append(own)
        for message in dict.fromkeys((*network.warnings, *problem.warnings)):
            said[message].append(label)
    matching = match_controls(problems, are_alike=profile is not None)
    total, each, step = (choices.limits.get(name) for name in LIMITS)
    problems, fingerprints = [_unpriced(p, total) for p in problems], [network.fingerprint() for network in given]
    parts = zip(labels, hours, problems, filed, fingerprints, matching.control, matching.rank, strict=True)
    periods, warnings = tuple(Period(*fields) for fields in parts), list(profile.warnings if profile else ())
    warnings += [text if len(at) == len(labels) else f"in {listing('period', at)}: {text}" for text, at in said.items()]
    if (displaced := +alignment.displaced) and not choices.initial:
        warnings.append(
            f"some devices stand elsewhere in {listing('file', displaced)} than where the day begins with them; the "
            "schedule says where they are to stand"
        )
    rules = replace(matching.rules, total=total, each=each, step=step)
    return Day(periods, rules, _statement(periods, profile, choices), tuple(warnings))


def restate_day(networks: Sequence[Network], statement: Mapping[str, Any]) -> Day:
    """The day that `Day.statement` describes. A stored schedule must not be able to name a file."""
    model = {key: statement[key] for key in ("flow_limit", "objective", "switchable", *_EQUIPMENT) if key in statement}
    model |= {key: statement[key] for key in RULE_NAMES if key in statement}
    model |= {key: [dict(row) for row in model[key]] for key in ("devices", "voltage_limits") if key in model}
    plan, labels, outages = statement["plan"], statement["labels"], list[Any]()
    if plan is not None:
        plan = GenMoves("case") if plan == "case" else GenMoves(dict(plan["p_mw"]), plan["by"])
    for own in statement.get("contingencies", ()):
        outages.append(outages[-1] if own is None else restated(own))
    profile = Profile(labels, (), statement["profile"]) if "profile" in statement else None
    if len(networks) != (expected := 1 if profile else len(labels)):
        raise InputError(f"the schedule is for {expected} case{'s' * (expected > 1)}, not for {len(networks)}")
    limits, initial = {name: statement[name] for name in LIMITS}, dict(statement.get("initial", ()))
    choices = DayChoices(model, limits, plan, statement["fixed_shunts"], initial, outages)
    return pose_day(networks, profile, choices, statement["hours"])


def _check(networks: Sequence[Network], profile: Profile | None, choices: DayChoices) -> None:
    if not networks or (profile and len(networks) > 1):
        raise InputError("a schedule needs one case for each period, or a single case with a profile")
    if (count := len(profile.labels if profile else networks)) > MOST_PERIODS:
        raise InputError(f"there are {count:,} periods, and the limit is {MOST_PERIODS:,}; choose some of them")
    if choices.model.get("set_points") == "counted":
        raise InputError("set points cannot be counted over a day: hold them, or leave them free in every period")
    if profile and any(name.startswith("gen:") for name in profile.columns) and choices.plan != GenMoves("case"):
        raise InputError("the profile plans the units' outputs, so the plan must be 'case'")


def _labels(networks: Sequence[Network]) -> list[str]:
    names = [network.name for network in networks]
    return names if len(set(names)) == len(names) else [str(k + 1) for k in range(len(names))]


def _rules(model: Mapping[str, Any]) -> OperatorRules:
    return operator_rules({name: value for name, value in model.items() if name in RULE_NAMES})


def _pose_period(network: Network, choices: DayChoices, alignment: Alignment, k: int) -> tuple[Problem, Network]:
    """The problem, and its network as its file has it. Only the first file must have every element that is named."""
    model = dict(choices.model) if k == 0 else _for_those_present(network, choices.model, alignment)
    if model.get("set_points", "free") == "free" and model.get("set_point_range") is None:
        model["set_point_range"] = _ANY_RANGE
    taps, tap_range, rows = (model.pop(name, None) for name in _EQUIPMENT)
    network, said = equip(network, bool(taps), tap_range and checked_range(tap_range), device_rows(rows or ()))
    network = with_spare_branches(network, model.get("switch_branches"))
    scope = Scope(network, _rules(model), [] if choices.fixed_shunts else model.get("switchable"), {})
    banks, changers = ShuntBanks.of(network, scope), TapChangers.of(network, scope)
    if k == 0 and choices.initial:
        positions = switched(network, banks.initial, choices.initial, "the initial state").tolist()
        start = tuple(replace(bank, initial=own) for bank, own in zip(network.banks, positions, strict=True))
        alignment.aligned(replace(network, banks=start), banks.movable, NONE, NONE)
    branches = np.flatnonzero(listed_branches(network, scope))
    aligned, filed = alignment.aligned(network, banks.movable, changers.movable, branches)
    if k and scope.rules.lock:
        movable_units(network, scope)
        model["lock"] = scope.found_locks() or None
    variants: list[Variant] = [*[FixedShunts()] * choices.fixed_shunts, *filter(None, [choices.plan])]
    model |= {"contingencies": choices.outages[k]} if choices.outages else {}
    problem = pose(aligned, variants, taps=bool(aligned.taps), **model)
    return replace(problem, warnings=(*problem.warnings, *said)), filed


def _for_those_present(network: Network, model: Mapping[str, Any], alignment: Alignment) -> dict[str, Any]:
    """A branch that was in service and is not now is absent, and may not close."""
    own, buses, branches = dict(model), network.names("bus"), network.names("branch")

    def may_switch(key: Any) -> bool:
        is_spare = network.source.is_out_of_service("branch", key) and not alignment.is_closed_at_first(key)
        return is_spare or branches.find(key) is not None

    if rows := device_rows(own.get("devices") or ()):
        own["devices"] = [row for row in rows if (branches if row.kind == "tap" else buses).find(row.at) is not None]
    if not isinstance(listed := own.get("switchable"), str | None):
        own["switchable"] = [bus for bus in listed if buses.find(bus) in {bank.bus for bank in network.banks}]
    if not isinstance(listed := own.get("switch_branches"), str | None):
        own["switch_branches"] = list(filter(may_switch, listed)) or None
    return own


def _unpriced(problem: Problem, total: int | None) -> Problem:
    """The day pays for the moves. No period can be more of them away from the start than the whole day has."""
    controls = replace(problem.controls, price=np.zeros(len(problem.controls)))
    return replace(problem, controls=controls, budgets=Budgets.of_moves(controls, total))


def _statement(periods: Sequence[Period], profile: Profile | None, choices: DayChoices) -> dict[str, Any]:
    first, model, plan = periods[0].problem, choices.model, choices.plan
    stated: dict[str, Any] = {"flow_limit": first.flow_limit, "objective": first.objective}
    stated |= {name: choices.limits.get(name) for name in LIMITS} | {"fixed_shunts": choices.fixed_shunts}
    stated |= {name: model[name] for name in ("switchable", "taps", "tap_range") if model.get(name) is not None}
    stated |= {"devices": [row.stated() for row in device_rows(model["devices"])]} if model.get("devices") else {}
    stated |= {"initial": list(choices.initial.items())} if choices.initial else {}
    stated["plan"] = plan and plan.plan
    if plan and isinstance(plan.plan, Mapping):
        stated["plan"] = {"by": plan.by, "p_mw": list(plan.plan.items())}
    if choices.outages:
        lists = [period.problem.stated["contingencies"] for period in periods]
        stated["contingencies"] = [None if k and own == lists[k - 1] else own for k, own in enumerate(lists)]
    stated |= _rules(model).statement() | {"labels": [p.label for p in periods], "hours": [p.hours for p in periods]}
    return dict(json.loads(json.dumps(stated | ({"profile": profile.statement()} if profile else {}), default=_plain)))


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else list(value)
