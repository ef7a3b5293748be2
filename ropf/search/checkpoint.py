"""Checkpoints: the state of the default search as versioned JSON, written atomically."""

import copy
import hashlib
import json
import math
import os
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ropf.arrays import Ints
from ropf.bnb import Child
from ropf.errors import InputError
from ropf.io import check_writable, read_text, write_atomically
from ropf.problem.definition import Problem
from ropf.problem.domain import confine, intervals
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import Domain, OperatingPoint
from ropf.problem.verify import cost_of, violations
from ropf.search.progress import Progress
from ropf.search.run import Run
from ropf.search.tasks import Node, Origin, Step

FORMAT_VERSION = 3
# Saving takes at most about this share of the time, and happens at most this often.
_TIME_SHARE = 0.02
_LEAST_INTERVAL = 0.5
# A file names a variable by its block, so that it outlives the layout. These follow from the controls' intervals.
_BY_INTERVALS = ("level", "flag", "factor")
# Up to version 2, a plan's share had another name.
_RENAMED = {"move": "share"}
_MAIN, _OF_VIOLATION, _OF_ROUND = "objective", "least_violation", "_round"
_PAIR_KINDS = ("p", "q", "angle")


@dataclass(frozen=True, eq=False)
class SearchState:
    """The nodes that remain, the buses with cuts, the settings that were tried, and the nodes solved so far.

    A search under outages has a bound for its `remaining`, and the `outages` that its latest round has as states.
    """

    remaining: list[Child]
    cut_buses: Ints
    tried: dict[str, int]
    nodes: int
    outages: tuple[int, ...] = ()


class Checkpoint:
    """One file. If it exists, it must belong to the same problem; otherwise it is left as it is.

    Under soft limits, the search for the least violation has a part of its own in it. Under outages, so has the
    latest round of each search.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        check_writable(path)
        self._path, self._next, self._suffix = path, 0.0, ""
        self._parts: dict[str, dict[str, Any]] | None = None

    def of_round(self) -> "Checkpoint":
        """The same file, for a round's problem. What it has for another round is passed over."""
        view = copy.copy(self)
        view._parts, view._suffix = self._stored(), _OF_ROUND
        return view

    def check(self, problem: Problem) -> None:
        """Raise `InputError` unless the file is new, or belongs to this problem."""
        for name, content in self._stored().items():
            own = problem.least_violation(math.inf) if name == _OF_VIOLATION and problem.is_soft else problem
            if not name.endswith(_OF_ROUND) and content["problem"] != own.fingerprint():
                ours, theirs = own.statement(), content["statement"]
                differing = [key for key in ours | theirs if ours.get(key) != theirs.get(key)]
                raise InputError(
                    f"the checkpoint {self._path} belongs to a different problem "
                    f"({', '.join(differing) or 'the case'} differs): give another file, or delete it to start again"
                )

    def violation_ceiling(self) -> float | None:
        """The violation within which the search for the least one was made, if there was one."""
        content = self._stored().get(_OF_VIOLATION)
        return None if content is None else float(content["allowed_violation"])

    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    def save(self, run: Run, state: SearchState) -> None:
        began, point = time.monotonic(), run.incumbent.best and run.incumbent.best.value
        first = len(run.problem.network.buses)
        content = {
            "problem": run.problem.fingerprint(),
            "statement": run.problem.statement(),
            "allowed_violation": _number(run.problem.allowed_violation),
            "seconds": run.clock.seconds(),
            "nodes": state.nodes,
            "point": point and {name: array.tolist() for name, array in vars(point).items()},
            "cut_buses": run.problem.network.buses.number[state.cut_buses[state.cut_buses < first]].tolist(),
            "further_cut_buses": state.cut_buses[state.cut_buses >= first].tolist(),
            "tried": state.tried,
            "outages": list(state.outages),
            "history": [vars(entry) for entry in run.monitor.history],
            "remaining": [_encode(run.formulation, child) for child in state.remaining],
        }
        parts = self._stored()
        parts[_part_of(run.problem) + self._suffix] = content
        content = parts.get(_MAIN, {}) | {name: part for name, part in parts.items() if name != _MAIN}
        document = {
            "format": "ropf checkpoint",
            "format_version": FORMAT_VERSION,
            "sha256": _digest(content),
            **content,
        }
        try:
            write_atomically(self._path, json.dumps(document, allow_nan=False))
        except InputError as error:
            run.notices.add(f"{error}; the search goes on, and tries again to save its checkpoint")
        self._next = time.monotonic() + max((time.monotonic() - began) / _TIME_SHARE, _LEAST_INTERVAL)

    def load(self, run: Run) -> SearchState | None:
        """Restore the run's best point and record, and return the search's state. None for a new file."""
        problem = run.problem
        if (content := self._stored().get(_part_of(problem) + self._suffix)) is None:
            return None
        if content["problem"] != problem.fingerprint():
            if self._suffix:
                return None
            self.check(problem)
        # What was proved for the points within one violation says nothing of another.
        if float(content.get("allowed_violation", "inf")) != problem.allowed_violation:
            return None
        if content["point"]:
            arrays = {
                name: np.array(v, dtype=int if name == "setting" else float) for name, v in content["point"].items()
            }
            point = OperatingPoint(**arrays)
            if not violations(problem, point):
                run.incumbent.offer(cost_of(problem, point), point)
        run.clock.resume(content["seconds"])
        run.monitor.resume((Progress(**entry) for entry in content["history"]), content["nodes"])
        remaining = [_decode(run.formulation, entry) for entry in content["remaining"]]
        further = np.array(content.get("further_cut_buses", []), dtype=np.int64)
        cut_buses = np.union1d(problem.network.bus_index(content["cut_buses"]), further)
        return SearchState(remaining, cut_buses, content["tried"], content["nodes"], tuple(content.get("outages", ())))

    def _stored(self) -> dict[str, dict[str, Any]]:
        if self._parts is None:
            content = self.read() or {}
            names = (_OF_VIOLATION, _OF_VIOLATION + _OF_ROUND, _MAIN + _OF_ROUND)
            parts = {name: content.pop(name, None) for name in names} | {_MAIN: content}
            self._parts = {name: part for name, part in parts.items() if part}
        return self._parts

    def read(self) -> dict[str, Any] | None:
        """The file's content, checked to be whole."""
        if not os.path.exists(self._path) or os.path.getsize(self._path) == 0:
            return None
        try:
            document = json.loads(read_text(self._path))
            kind, version, digest = (document.pop(key) for key in ("format", "format_version", "sha256"))
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            kind = None
        if kind != "ropf checkpoint":
            raise InputError(f"{self._path} is not a ropf checkpoint")
        if version not in range(1, FORMAT_VERSION + 1):
            raise InputError(f"the checkpoint {self._path} has format version {version}, and needs a newer ropf")
        if digest != _digest(document):
            raise InputError(f"the checkpoint {self._path} was changed or damaged, so its bounds prove nothing")
        return _from_version_1(document) if version == 1 else document


def _part_of(problem: Problem) -> str:
    return _OF_VIOLATION if problem.objective == "violation" else _MAIN


def _from_version_1(content: dict[str, Any]) -> dict[str, Any]:
    """Version 1 knew only shunts of two positions. A node without `intervals` reads the same in both."""
    if point := content["point"]:
        point["setting"] = [int(on) for on in point.pop("on")]
    return content


def _digest(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _encode(formulation: Formulation, child: Child) -> dict[str, Any]:
    """Infinite numbers are written as strings, which `float` reads back."""
    if child.node is None:
        return {"bound": _number(child.bound)}
    domain, u = child.node.domain, formulation.layout.u
    changed = (domain.lower != formulation.lower) | (domain.upper != formulation.upper)
    ranges = [
        [kind, int(k), _number(domain.lower[indices[k]]), _number(domain.upper[indices[k]])]
        for kind in formulation.layout.names
        if kind not in _BY_INTERVALS
        for indices in [formulation.layout[kind]]
        for k in np.flatnonzero(changed[indices])
    ]
    size, pairs = formulation.layout.size, len(formulation.pairs)
    ranges += [
        [_PAIR_KINDS[(quantity - size) // pairs], (quantity - size) % pairs, *map(_number, limits)]
        for quantity, limits in domain.ranges.items()
    ]
    (first, last), stepped = intervals(formulation, domain), formulation.problem.stepped
    shunts = np.where(domain.is_free(u), "-", np.where(first > 0, "1", "0"))[~stepped]
    confined = [[int(k), int(first[k]), int(last[k])] for k in np.flatnonzero(stepped & changed[u])]
    return {"bound": _number(child.bound), "shunts": "".join(shunts), "intervals": confined, "ranges": ranges}


def _decode(formulation: Formulation, entry: dict[str, Any]) -> Child:
    bound = float(entry["bound"])
    if "shunts" not in entry:
        return Child(None, bound)
    shunts, layout = np.array(list(entry["shunts"]), dtype=str), formulation.layout
    domain = Domain(formulation.lower, formulation.upper)
    domain = domain.narrowed(layout.u[~formulation.problem.stepped], shunts == "1", shunts != "0")
    domain = confine(formulation, domain, *np.array(entry.get("intervals", []), dtype=np.int64).reshape(-1, 3).T)
    for kind, k, lower, upper in entry["ranges"]:
        quantities = getattr(formulation.pairs, kind) if kind in _PAIR_KINDS else layout[_RENAMED.get(kind, kind)]
        domain = domain.limited(int(quantities[k]), float(lower), float(upper))
    return Child(
        Node(domain, Step(Origin.CHECKPOINT, bound), rule="checkpoint") if bound > -math.inf else Node(domain), bound
    )


def _number(value: float) -> float | str:
    return float(value) if math.isfinite(value) else str(value)
