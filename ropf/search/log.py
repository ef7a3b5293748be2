"""What each rule and heuristic has done, and the log that `verbose` prints on standard error."""

import math
import sys
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any, Literal

from ropf.problem.formulation import Formulation
from ropf.problem.settings import Settings
from ropf.search.progress import Progress

# Without a better point, the log gets a line when the gap has shrunk to this share, or after this many seconds.
_NOTABLE_SHARE = 0.8
_QUIET_SECONDS = 5.0


@dataclass
class Tally:
    """One row of a result's `rules`.

    A rule succeeds when it changes its node, and gains what the bounds of its children lie above their parent's. A
    heuristic succeeds when it finds the best point so far, and gains what that lies below the last.
    """

    name: str
    kind: Literal["rule", "heuristic"]
    calls: int = 0
    successes: int = 0
    seconds: float = 0.0
    gain: float = 0.0

    def add_gain(self, gain: float) -> None:
        """A first point, or a first bound, has nothing to be compared with."""
        if 0 < gain < math.inf:
            self.gain += float(gain)


class Statistics:
    """The tallies by name. `finder` is the heuristic behind the latest best point."""

    def __init__(self) -> None:
        self._tallies: dict[str, Tally] = {}
        self.finder = ""

    def rule(self, name: str) -> Tally:
        return self._tallies.setdefault(name, Tally(name, "rule"))

    def heuristic(self, name: str) -> Tally:
        return self._tallies.setdefault(name, Tally(name, "heuristic"))

    def count_point(self, name: str, gain: float) -> None:
        """This heuristic has found a point that is better by `gain`."""
        tally, self.finder = self.heuristic(name), name
        tally.successes += 1
        tally.add_gain(gain)

    def rows(self) -> list[dict[str, Any]]:
        """The rules, and then the heuristics, each in the order of their first calls."""
        return [asdict(tally) for tally in sorted(self._tallies.values(), key=lambda tally: tally.kind != "rule")]


class Log:
    """Listens to the progress of one problem. It prints nothing unless the settings are `verbose`."""

    def __init__(self, formulation: Formulation, settings: Settings, statistics: Statistics) -> None:
        self._formulation, self._settings, self._statistics = formulation, settings, statistics
        self._shown: Progress | None = None

    def __call__(self, state: Progress) -> None:
        if not self._settings.verbose:
            return
        if self._shown is None:
            self._begin()
        shown = self._shown or Progress(state.seconds, 0, 0, None, None, None)
        self._shown, is_new_point = shown, state.objective != shown.objective
        is_first_bound = shown.lower_bound is None and state.lower_bound is not None
        has_shrunk = state.gap is not None and shown.gap is not None and state.gap < _NOTABLE_SHARE * shown.gap
        if is_new_point or is_first_bound or has_shrunk or state.seconds > shown.seconds + _QUIET_SECONDS:
            self._line(state, self._statistics.finder if is_new_point else "")

    def end(self, state: Progress, status: str) -> None:
        """The last state, and the statistics."""
        if not self._settings.verbose:
            return
        self._line(state, "")
        _say(f"\n{'rule or heuristic':<26}{'calls':>8}{'successes':>11}{'seconds':>10}{'gain':>12}")
        for row in self._statistics.rows():
            _say("{name:<26}{calls:>8}{successes:>11}{seconds:>10.2f}{gain:>12.4g}".format(**row))
        _say(f"\nStatus: {status}")

    def _begin(self) -> None:
        problem, settings = self._formulation.problem, self._settings
        network, limit = problem.network, "none" if settings.time_limit is None else f"{settings.time_limit:.4g} s"
        _say(
            f"{network.name}: {len(network.buses)} buses, {len(network.branches)} branches, "
            f"{len(problem.controls)} controls, objective {problem.objective}\n"
            f"method {settings.method}, solver {settings.solver}, gap {settings.gap:g}, threads {settings.threads}, "
            f"time limit {limit}\n\n"
            f"{'seconds':>8}{'nodes':>8}{'open':>7}{'objective':>17}{'lower bound':>17}{'gap':>10}  found by"
        )

    def _line(self, state: Progress, finder: str) -> None:
        self._shown = state
        objective, lower = ("-" if x is None else f"{x:.9g}" for x in (state.objective, state.lower_bound))
        gap = "-" if state.gap is None else f"{state.gap:.1e}"
        counts = f"{state.seconds:>8.2f}{state.nodes:>8}{state.open_nodes:>7}"
        _say(f"{counts}{objective:>17}{lower:>17}{gap:>10}  {finder}".rstrip())


def _say(text: str) -> None:
    """A log that nobody can read any more must not cost the result."""
    if sys.stderr is not None:
        with suppress(OSError, ValueError):
            print(text, file=sys.stderr, flush=True)
