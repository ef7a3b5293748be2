"""What the default search does with a node whose gap is open: add cuts, branch on a shunt, or split a range."""

from dataclasses import replace

import numpy as np

from ropf.arrays import Floats
from ropf.bnb import Child, Evaluation
from ropf.problem.domain import Domain, fix_controls
from ropf.problem.formulation import Formulation
from ropf.problem.physics import control_admittance
from ropf.problem.settings import Settings
from ropf.relaxation.box import implied_box
from ropf.relaxation.separation import CutPool, excess_power
from ropf.search.oracle import Node, Solved, Step
from ropf.search.pseudocosts import SETTLED, Pseudocosts
from ropf.search.tightening import tighten

# Rounds of cuts go on while a round closes this share of the gap, or the buses without cuts hold this share of
# the excess power.
_ROUND_GAIN = 0.1
_UNCUT_SHARE = 0.2
# In the tree, less excess than this, in per unit, waits until the shunts are settled.
_LARGE_EXCESS = 0.05
# Without an incumbent, the gap is taken to be this share of the bound.
_GUESSED_GAP = 1e-2
# A range is split if its looseness is this share of the node's gap, and no nearer to an end than this share.
_LOOSENESS_SHARE = 0.01
_SPLIT_MARGIN = 0.2
# The weaker child of a split gains only part of the looseness; this share is set against a shunt's pseudocost.
_LOOSENESS_WEIGHT = 0.3
# Splitting ranges is given up when this many splits in a row have closed less than this share of the gap.
_SPLIT_WINDOW = 60
_SPLIT_PROGRESS = 0.05


def _gap(bound: float, cutoff: float) -> float:
    return min(cutoff - bound, _GUESSED_GAP * abs(bound))


class Brancher:
    """Every part that it leaves out has a certified bound at or above the cutoff."""

    def __init__(self, formulation: Formulation, settings: Settings, cuts: CutPool) -> None:
        self._formulation, self._settings, self._cuts = formulation, settings, cuts
        self._pseudocosts = Pseudocosts(np.abs(control_admittance(formulation.problem)))
        self._splits, self._window_gap = 0, np.inf
        self._round_gain = 0.0
        self._gap_is_guessed = True
        self._splitting = settings.cuts == "auto"
        self.least_bound = -np.inf

    def learn(self, node: Node, bound: float, cutoff: float) -> None:
        """Take note of what a branching gained."""
        if node.step and node.step.kind == "shunt" and np.isfinite(gain := min(bound, cutoff) - node.step.parent_bound):
            self._pseudocosts.learn(node.step, max(gain, 0.0))

    def __call__(self, node: Node, evaluation: Evaluation, cutoff: float) -> list[Node | Child]:
        solved: Solved = evaluation.info
        relaxed, bound = solved.relaxed, evaluation.bound
        if relaxed.status == "stopped":
            return [node]
        if self._gap_is_guessed and np.isfinite(cutoff):
            # Without an incumbent, splitting had no gap against which to show progress.
            self._gap_is_guessed, self._splits, self._splitting = False, 0, self._settings.cuts == "auto"
        domain, left_out = tighten(self._formulation, node.domain, relaxed, cutoff)
        rest = Child(None, left_out)
        if domain is None:
            return [rest]
        if solved.cuts < len(self._cuts.buses) and node.step and node.step.kind not in ("shunt", "range"):
            return [Node(domain, Step(node.step.kind, bound)), rest]
        with_cuts = Node(domain, Step("root cuts" if node.is_root else "cuts", bound))
        if self._wants_cuts(node, solved, cutoff) and self._add_cuts(relaxed.x):
            return [with_cuts, rest]
        children = self._children(domain, solved, cutoff)
        if not children and (solved.cuts < len(self._cuts.buses) or self._controls_changed(node.domain, domain)):
            children = [Node(domain, Step("again", bound), solved.warm)]
        # A leaf would hold the bound below the cutoff for good, so any cut that is left is worth its price.
        if not children and np.isfinite(cutoff - relaxed.bound) and self._add_cuts(relaxed.x):
            children = [with_cuts]
        return [*children, rest] if children else []

    def _add_cuts(self, x: Floats) -> bool:
        self._round_gain = 0.0
        return self._settings.cuts == "auto" and self._cuts.grow(x)

    def _controls_changed(self, old: Domain, new: Domain) -> bool:
        u = self._formulation.layout.u
        return bool((old.is_free(u) != new.is_free(u)).any())

    def _wants_cuts(self, node: Node, solved: Solved, cutoff: float) -> bool:
        relaxed = solved.relaxed
        if self._settings.cuts == "none" or solved.cuts < len(self._cuts.buses) or not np.isfinite(relaxed.bound):
            return False
        if node.step is None:
            return True
        uncut, total = self._cuts.uncut_excess(relaxed.x).sum(), excess_power(self._formulation, relaxed.x).sum()
        if node.step.kind in ("root cuts", "cuts"):
            self._round_gain = relaxed.bound - node.step.parent_bound
            return self._round_gain > _ROUND_GAIN * _gap(relaxed.bound, cutoff) or uncut > _UNCUT_SHARE * total
        # The last round may have been judged against a gap that a later incumbent has shown to be far smaller.
        if self._round_gain > _ROUND_GAIN * _gap(self.least_bound, cutoff):
            return True
        return uncut > _UNCUT_SHARE * total and (
            uncut > _LARGE_EXCESS or not self._fractions(node.domain, relaxed.x).any()
        )

    def _fractions(self, domain: Domain, x: Floats) -> Floats:
        u = self._formulation.layout.u
        fraction = np.minimum(x[u], 1 - x[u])
        return np.where(domain.is_free(u) & (fraction > SETTLED), fraction, 0.0)

    def _children(self, domain: Domain, solved: Solved, cutoff: float) -> list[Node | Child]:
        relaxed, u = solved.relaxed, self._formulation.layout.u
        values = np.clip(np.nan_to_num(relaxed.x[u], nan=0.5), 0.0, 1.0)
        gains = self._pseudocosts.gains(values)
        score = np.sqrt(np.maximum(gains, 1e-3 * gains.max(initial=0.0) + 1e-300).prod(axis=0))
        unsettled = self._fractions(domain, relaxed.x) > 0
        looseness = self._looseness(domain, solved, cutoff)
        promise = score[unsettled].max(initial=0.0) if self._pseudocosts.informed or not unsettled.any() else np.inf
        if looseness.max(initial=0.0) * _LOOSENESS_WEIGHT > promise:
            return self._split_range(domain, solved, int(looseness.argmax()), cutoff)
        candidates = np.flatnonzero(unsettled if unsettled.any() else domain.is_free(u))
        if not candidates.size:
            return []
        if not unsettled.any():
            # The switch that is cheapest to flip hides the most promising other settings.
            score = -np.maximum(relaxed.if_off, relaxed.if_on)
        return self._split_control(domain, solved, int(candidates[score[candidates].argmax()]), values)

    def _split_control(self, domain: Domain, solved: Solved, control: int, values: Floats) -> list[Node | Child]:
        relaxed, budget, children = solved.relaxed, self._formulation.problem.budget, []
        for side, bounds in enumerate((relaxed.if_off, relaxed.if_on)):
            step = Step("shunt", relaxed.bound, control, side, abs(side - values[control]))
            part = fix_controls(self._formulation, domain, np.array([control]), side)
            children.append(Child(Node(part, step, solved.warm), bounds[control]))
        # Spending the budget fixes the most, so a dive leans that way.
        lean = 0.0 if budget is None else -0.25 if budget.reference[control] else 0.25
        return list(children[::-1] if values[control] + lean >= 0.5 else children)

    def _looseness(self, domain: Domain, solved: Solved, cutoff: float) -> Floats:
        """What splitting each range promises, where that is worth a node."""
        layout, looseness = self._formulation.layout, solved.relaxed.looseness.copy()
        if not (self._splitting and np.isfinite(solved.relaxed.bound)):
            return np.zeros(0)
        if len(layout.move):
            looseness[layout.move] = looseness[layout.pg].sum() * domain.is_free(layout.move)
            looseness[layout.pg] = 0.0
        gap = _gap(solved.relaxed.bound, cutoff)
        return np.where(looseness > _LOOSENESS_SHARE * gap, looseness, 0.0)

    def _split_range(self, domain: Domain, solved: Solved, variable: int, cutoff: float) -> list[Node | Child]:
        self._splits += 1
        if self._splits % _SPLIT_WINDOW == 1:
            gap = cutoff - self.least_bound
            self._splitting = self._splits == 1 or gap < (1 - _SPLIT_PROGRESS) * self._window_gap
            self._window_gap = gap
        box = implied_box(self._formulation, domain)
        low, high = box.lower[variable], box.upper[variable]
        margin = _SPLIT_MARGIN * (high - low)
        point = float(np.clip(solved.relaxed.x[variable], low + margin, high - margin))
        step = Step("range", solved.relaxed.bound, variable)
        return [
            Node(domain.narrowed(variable, *limits), replace(step, side=side), solved.warm)
            for side, limits in enumerate(((-np.inf, point), (point, np.inf)))
        ]
