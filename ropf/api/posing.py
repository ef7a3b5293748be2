"""Poses a caller's problem, which takes a local solve if the initial state is the paper's "relaxed" one."""

import math
import threading
import time
import warnings
from collections.abc import Iterable, Sequence
from typing import TypedDict

from ropf.errors import CaseWarning, InputError
from ropf.local.solver import LocalSolver
from ropf.network import Network
from ropf.problem.definition import FlowLimit, Model, Objective, Problem, pose
from ropf.problem.domain import root_domains
from ropf.problem.settings import Settings
from ropf.problem.variants import MaxMoves, Variant
from ropf.search.session import Session


class ModelChoices(TypedDict, total=False):
    """The keywords that choose the model; see `ropf.solve`."""

    model: Model
    flow_limit: FlowLimit | None
    objective: Objective | None
    switchable: Iterable[int] | None


def pose_problem(
    network: Network,
    variants: Sequence[Variant],
    choices: ModelChoices,
    time_limit: float | None = None,
    stop: threading.Event | None = None,
) -> Problem:
    """The problem, with its warnings issued."""
    if unknown := sorted(choices.keys() - ModelChoices.__optional_keys__):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    if (switchable := choices.get("switchable")) is not None:
        choices = {**choices, "switchable": list(switchable)}

    def with_initial(state: dict[int, bool]) -> Problem:
        stated = [MaxMoves(v.k, state) if isinstance(v, MaxMoves) and _is_relaxed(v) else v for v in variants]
        return pose(network, stated, **choices)

    problem = with_initial({})
    if any(map(_is_relaxed, variants)):
        problem = with_initial(_relaxed_state(pose(network, (), **choices), time_limit, stop))
    for message in problem.warnings:
        warnings.warn(message, CaseWarning, stacklevel=3)
    return problem


def _is_relaxed(variant: Variant) -> bool:
    return isinstance(variant, MaxMoves) and variant.initial == "relaxed"


def _relaxed_state(plain: Problem, time_limit: float | None, stop: threading.Event | None) -> dict[int, bool]:
    """Round the solution of the continuous problem without any variant."""
    if not len(plain.control_bus):
        return {}
    with Session(plain, Settings(time_limit=time_limit), began=time.monotonic(), stop=stop) as session:
        found = session.wait_for(session.local_job(LocalSolver.solve, root_domains(session.formulation)[0]))
        if found is None or not math.isfinite(found.merit):
            cause = "was cut short" if session.stopped() or session.time_left() <= 0 else "did not converge"
            raise InputError(
                f"the continuous problem behind the 'relaxed' initial state {cause}: give the state in a file"
            )
    return dict(
        zip(
            plain.network.buses.number[plain.control_bus].tolist(),
            (found.values >= 0.5).tolist(),
            strict=True,
        )
    )
