"""The search for the least limit on moves or on shunts that has a solution."""

import math
import threading
from dataclasses import replace
from typing import Any

from ropf.api.posing import read_files
from ropf.api.solve import solve
from ropf.errors import InputError
from ropf.network import Network
from ropf.problem.posing import pose
from ropf.problem.settings import Settings
from ropf.problem.variants import MaxMoves, MaxShunts, Variant
from ropf.results.result import Result
from ropf.search.clock import Clock

# A probe ends at its first solution, which any gap this large accepts.
_ANY_GAP = 1e12
# A probe may use the first of these shares of the time that is left. If that runs out, it later gets the next.
_PROBE_SHARES = (0.15, 0.3, 0.6)
# Once there is a solution, this share of the time limit is kept for the best one at the least k.
_FINAL_SHARE = 0.2


def solve_least_k(network: Network, *variants: Variant, **options: Any) -> Result:
    """Solve for the least k, not below the variant's own, at which a solution is found.

    It finds a solution with any k first, and works downwards, so a time limit costs only the proof that k is least.
    The options are those of `ropf.solve`, with limits always hard. The k that was used is in `result.problem`, and
    the last of `result.warnings` says what is known of the smaller ones.
    """
    rule = next((variant for variant in variants if isinstance(variant, MaxShunts | MaxMoves)), None)
    if rule is None:
        raise InputError("the search for the least k needs a limit on shunts or on moves to start from")
    if options.get("checkpoint") is not None:
        raise InputError("the search for the least k solves several problems, so it cannot use a checkpoint")
    variants_read, options = read_files(variants, options | {"limits": "hard"})
    return _Descent(network, tuple(variants_read), variants_read[variants.index(rule)], options).run()


class _Descent:
    """`_found` is a solution for `_k`. No k up to `_proved` has one, and none was found for `_failed`."""

    def __init__(self, network: Network, variants: tuple[Variant, ...], rule: Any, options: dict[str, Any]) -> None:
        self._network, self._variants, self._rule, self._options = network, variants, rule, options
        stop: threading.Event | None = options.get("stop")
        self._clock = Clock(Settings(gap=options.get("gap", 0), time_limit=options.get("time_limit")).time_limit, stop)
        choices = {key: options[key] for key in ("taps", "tap_range", "devices", "set_points") if key in options}
        controls = pose(network, objective="generation", **choices).controls
        self._k = max(int(controls.moves.sum()) if isinstance(rule, MaxMoves) else int(controls.is_shunt.sum()), rule.k)
        self._found: Result | None = None
        self._proved = self._failed = rule.k - 1

    def run(self) -> Result:
        result = self._probe(self._k, 1.0, known=self._options.get("known"))
        for share in _PROBE_SHARES:
            self._bisect(share)
        if found := self._found:
            result = self._solve(self._k, 1.0, known=found)
            if result.objective is None:
                # Time ran out while the problem was posed again.
                kind = "max_moves" if isinstance(self._rule, MaxMoves) else "max_shunts"
                options = {**found.options, **{key: result.options[key] for key in ("gap", "absolute_gap")}}
                changes: dict[str, Any] = {"problem": {**found.problem, kind: self._k}, "options": options}
                result = replace(found, status="feasible", ending=result.ending, **changes)
        notes = "; ".join(self._notes())
        return replace(result, seconds=self._clock.seconds(), warnings=result.warnings + (notes,) * bool(notes))

    def _bisect(self, share: float) -> None:
        """The k that was asked for goes first. A probe that runs out of time is passed over, but only in this round."""
        # A search that is exhaustive at the largest k has covered the smaller ones. A heuristic has not.
        below = self._failed if self._found or self._options.get("method", "bnb") == "bnb" else self._proved
        while below + 1 < self._k and self._may_probe():
            k = self._rule.k if below < self._rule.k else (below + self._k) // 2
            if self._probe(k, share, known=None).objective is None:
                below = k

    def _may_probe(self) -> bool:
        return not self._clock.stopped() and self._clock.time_left() > _FINAL_SHARE * (self._clock.limit or 0.0)

    def _probe(self, k: int, share: float, known: object) -> Result:
        result = self._solve(k, share, gap=_ANY_GAP, known=known)
        if result.objective is not None:
            self._found, self._k = result, min(k, max(self._spent(result), self._rule.k))
            self._failed = self._proved if self._failed >= self._k else self._failed
        elif result.ending == "finished":
            self._failed = max(self._failed, k)
            self._proved = k if result.status == "infeasible" else self._proved
        return result

    def _solve(self, k: int, share: float, **changes: Any) -> Result:
        seconds = max(share * self._clock.time_left(), 1e-3)
        limited = replace(self._rule, k=k)
        variants = [limited if variant is self._rule else variant for variant in self._variants]
        changes["time_limit"] = seconds if math.isfinite(seconds) else None
        return solve(self._network, *variants, **self._options | changes)

    def _spent(self, result: Result) -> int:
        if isinstance(self._rule, MaxMoves):
            return sum(row["is_move"] for row in result.actions)
        return sum(row["switchable"] and row["on"] for row in result.shunts)

    def _notes(self) -> list[str]:
        first, proved, failed = self._rule.k, self._proved, self._failed
        notes = [f"no solution exists for k ≤ {proved}"] * (proved >= first)
        notes += [f"none was found for k = {failed}, which is not proved infeasible"] * (failed > proved)
        if self._found and failed + 1 < self._k:
            cause = "the search was stopped" if self._clock.stopped() else "time ran out"
            notes.append(f"{cause} before k = {self._k - 1} was decided, so a smaller k may do")
        return notes + [f"k was raised from {first} to {self._k}"] * (self._found is not None and self._k > first)
