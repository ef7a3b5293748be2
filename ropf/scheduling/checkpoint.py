"""A day's search as versioned JSON: the best timetable with its points, and all that is proved of each period."""

import json
import math
import os
import time
from typing import Any

import numpy as np

from ropf.errors import InputError
from ropf.io import check_writable, read_text, write_atomically
from ropf.problem.day.definition import Day
from ropf.problem.lifted import OperatingPoint
from ropf.scheduling.incumbent import Incumbent
from ropf.scheduling.proving import DayProver, Stage

FORMAT_VERSION = 1
_KIND = "schedule checkpoint"
# Saving takes at most about this share of the time.
_TIME_SHARE = 0.02


class DayCheckpoint:
    """One file. If it exists, it must belong to the same day; otherwise it is left as it is."""

    def __init__(self, path: str | os.PathLike[str], day: Day) -> None:
        check_writable(path)
        self._path, self._day, self._fingerprint, self._next = path, day, day.fingerprint(), 0.0
        self._content = self._read() if os.path.exists(path) else None

    def resume(self, incumbent: Incumbent, prover: DayProver) -> float:
        """Its points are verified again. Returns the seconds that it has taken."""
        if (content := self._content) is None:
            return 0.0
        try:
            points = [
                point and OperatingPoint(**{k: np.array(v) for k, v in point.items()}) for point in content["points"]
            ]
            incumbent.resume(np.array(content["timetable"], dtype=np.int64), points)
            # The bounds hold within the violation of the schedule that they were saved with.
            if not incumbent.best.violation > content["violation"] + prover.tolerance(prover.violation) / 4:
                _restore(prover.violation, content["of_violation"])
                _restore(prover.objective, content["of_objective"])
            prover.nodes = int(content["nodes"])
            return float(content["seconds"])
        except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
            raise InputError(f"the checkpoint {self._path} is damaged ({error}): delete it to start again") from None

    def save(self, incumbent: Incumbent, prover: DayProver, seconds: float, *, if_due: bool = False) -> None:
        if if_due and time.monotonic() < self._next:
            return
        began, best = time.monotonic(), incumbent.best
        content = {
            "kind": _KIND,
            "format_version": FORMAT_VERSION,
            "day": self._fingerprint,
            "seconds": seconds,
            "nodes": prover.nodes,
            "timetable": best.timetable.tolist(),
            "points": [own and {k: v.tolist() for k, v in vars(own.point).items()} for own in best.outcomes],
            "violation": best.violation if incumbent.solution else math.inf,
            "of_violation": _stored(prover.violation),
            "of_objective": _stored(prover.objective),
        }
        write_atomically(self._path, json.dumps(content))
        self._next = time.monotonic() + (time.monotonic() - began) / _TIME_SHARE

    def _read(self) -> dict[str, Any]:
        try:
            content = json.loads(read_text(self._path))
        except (ValueError, RecursionError):
            content = None
        if not isinstance(content, dict) or content.get("kind") != _KIND:
            raise InputError(
                f"{self._path} is not the checkpoint of a schedule, and is left as it is: give another file"
            )
        if content.get("format_version") != FORMAT_VERSION:
            raise InputError(f"the checkpoint {self._path} needs a newer ropf")
        if content.get("day") != self._fingerprint:
            raise InputError(
                f"the checkpoint {self._path} belongs to another day: give another file, or delete it to start again"
            )
        return content


def _stored(stage: Stage) -> dict[str, Any]:
    models = [
        {
            "floor": model.floor,
            "cuts": [[constant, terms.tolist()] for constant, terms in model.cuts],
            "settings": list(model.at_settings.items()),
        }
        for model in stage.models
    ]
    return {"bound": stage.bound, "periods": models}


def _restore(stage: Stage, content: dict[str, Any]) -> None:
    stage.bound = float(content["bound"])
    for model, own in zip(stage.models, content["periods"], strict=True):
        model.floor = float(own["floor"])
        for constant, terms in own["cuts"]:
            model.add_cut(float(constant), np.array(terms, dtype=float).reshape(model.shape))
        for ranks, bound in own["settings"]:
            model.add_bound(np.array(ranks, dtype=np.int64), float(bound))
