"""Poses a caller's problem, which takes a local solve if the initial state is the paper's "relaxed" one."""

import math
import os
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ropf.api.variants import as_python, options_of
from ropf.errors import CaseWarning, InputError
from ropf.io import read_initial_state, read_plan
from ropf.io.contingencies import contingency_file
from ropf.io.devices import device_rows
from ropf.io.limits import limit_rows
from ropf.local.solver import LocalSolver
from ropf.network import Network
from ropf.network.names import Key
from ropf.options import OPTIONS, check_conflicts, checked_keywords
from ropf.problem.definition import Problem
from ropf.problem.domain import root_domains
from ropf.problem.posing import pose
from ropf.problem.settings import Settings
from ropf.problem.variants import GenMoves, MaxMoves, Variant
from ropf.search.run import Environment, Run


class PosingCutShort(Exception):
    """The time limit or a stop came before the initial state was known. `problem` has the case's own."""

    def __init__(self, problem: Problem) -> None:
        message = "the solve ended before the 'relaxed' initial state was computed, so nothing was searched"
        super().__init__(message)
        self.problem = replace(problem, warnings=(*problem.warnings, message))


def split_arguments(arguments: Mapping[str, Any]) -> tuple[Settings, dict[str, Any]]:
    """The settings, and the keywords for `pose`, among a public function's arguments. Raises `InputError`."""
    settings = Settings.of(arguments)
    check_conflicts({name: arguments.get(option.keyword) for name, option in OPTIONS.items()}, as_python)
    return settings, checked_keywords(arguments, "model")


def pose_problem(
    network: Network,
    variants: Sequence[Variant],
    choices: Mapping[str, Any],
    time_limit: float | None = None,
    stop: threading.Event | None = None,
) -> Problem:
    """The problem, with its warnings issued."""
    if unknown := sorted(choices.keys() - {o.keyword for o in OPTIONS.values() if o.arrives_at("model")}):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    choices = checked_keywords(choices, "model")
    check_conflicts(options_of(variants) | choices, as_python)
    variants, choices = read_files(variants, choices)

    def with_initial(state: dict[Key, bool]) -> Problem:
        stated = [MaxMoves(v.k, state) if isinstance(v, MaxMoves) and _is_relaxed(v) else v for v in variants]
        return pose(network, stated, **choices)

    problem = with_initial({})
    if any(map(_is_relaxed, variants)):
        if (state := _relaxed_state(pose(network, (), **choices), time_limit, stop)) is None:
            raise PosingCutShort(problem)
        problem = with_initial(state)
    for message in problem.warnings:
        warnings.warn(message, CaseWarning, stacklevel=3)
    return problem


def with_hard_limits(problem: Problem, purpose: str) -> Problem:
    if problem.is_soft:
        raise InputError(f"limits 'soft' means two problems, one after the other, and {purpose} is for one")
    if problem.outages:
        raise InputError(f"contingencies enter a search one by one as they bind, so {purpose} cannot have them")
    return problem


def read_files(variants: Sequence[Variant], choices: Mapping[str, Any]) -> tuple[list[Variant], dict[str, Any]]:
    """The same with each file's content in place of its name. A pipe or an iterator can be read only once."""
    readers = {"devices": device_rows, "voltage_limits": limit_rows, "contingencies": _outage_content}
    content = {name: read(choices[name]) for name, read in readers.items() if choices.get(name) is not None}
    return [_with_content(variant) for variant in variants], {**choices, **content}


def _outage_content(given: Any) -> Any:
    if isinstance(given, str | os.PathLike):
        return given if str(given).lower() in ("n-1", "branches") else contingency_file(given)
    return list(given) if isinstance(given, Iterator) else given


def _with_content(variant: Variant) -> Variant:
    if isinstance(variant, GenMoves) and not isinstance(variant.plan, Mapping) and variant.plan != "case":
        by, plan = read_plan(variant.plan)
        return GenMoves(plan, by)
    if isinstance(variant, MaxMoves) and not (isinstance(variant.initial, Mapping | None) or _is_relaxed(variant)):
        return MaxMoves(variant.k, read_initial_state(variant.initial))
    return variant


def _is_relaxed(variant: Variant) -> bool:
    return isinstance(variant, MaxMoves) and variant.initial == "relaxed"


def _relaxed_state(plain: Problem, time_limit: float | None, stop: threading.Event | None) -> dict[Key, bool] | None:
    """Round the solution of the continuous problem without any variant. None if that is cut short."""
    controls, banks = plain.controls, plain.network.banks
    if not len(controls):
        return {}
    is_on_or_off = all(banks[k].admittances[0] == 0 for k in plain.shunts.movable) and not plain.stepped.any()
    if not (is_on_or_off and controls.is_shunt.all()) or len(set(controls.bus.tolist())) < len(controls):
        raise InputError("the 'relaxed' initial state is for fixed taps and one shunt a bus that is on or off")
    with Environment(Settings(time_limit=time_limit), stop=stop) as environment:
        run = Run(plain, environment)
        if run.clock.is_over():
            return None
        found = run.local.wait_for(run.local.call("relaxed state", LocalSolver.solve, root_domains(run.formulation)[0]))
        if found is None or not math.isfinite(found.merit):
            if run.clock.is_over():
                return None
            raise InputError(
                "the continuous problem behind the 'relaxed' initial state did not converge: give the state in a file"
            )
    return dict(zip(plain.network.names("bus").of(controls.bus), (found.values >= 0.5).tolist(), strict=True))
