"""Bound tightening: the least and the greatest value of a quantity among the points that cost no more than a cutoff.

Each solve is the node's relaxation with the cost as one more row and the quantity as its objective. The new limit is
its certified bound, so it is as rigorous as any other bound, however early the solve stops.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints
from ropf.conic import ConicProgram
from ropf.problem.lifted import Domain
from ropf.relaxation.cuts.pairs import power_form
from ropf.relaxation.model.cliques import NO_BUSES, clique_tree
from ropf.relaxation.model.ranges import Ranges
from ropf.relaxation.sdp import ReusedSolver, Sdp

# A solve ends when the limit is known to this share of its distance from the relaxation's solution.
_TOLERANCE = 0.05
# An end of a range is left alone if a solution has come within this share of the range from it.
_REACHED = 0.05
# New limits stay this far from what was proved. That outweighs all rounding, and leaves the relaxation an interior.
_CLEARANCE = 1e-5
# An angle is measured from this share of the way between its limit and the solution's angle.
_PIVOT = 0.75


@dataclass(frozen=True, eq=False)
class Tightened:
    """Every point outside `domain` costs more than `cutoff`. With no domain, every point does."""

    domain: Domain | None
    cutoff: float
    iterations: int
    solves: int

    @staticmethod
    def join(parts: Sequence["Tightened"]) -> "Tightened":
        """What several rounds on one domain prove together."""
        domains = [part.domain for part in parts if part.domain is not None]
        return Tightened(
            reduce(Domain.meet, domains) if len(domains) == len(parts) else None,
            min(part.cutoff for part in parts),
            sum(part.iterations for part in parts),
            sum(part.solves for part in parts),
        )


class Tightener:
    """Keeps a solver of its own, since its programs have a row more than those of `sdp`."""

    def __init__(self, sdp: Sdp) -> None:
        self.sdp, self._formulation = sdp, sdp.model.formulation
        self._lean, self._slack = sdp, NO_BUSES
        self._solver = ReusedSolver(sdp.settings, 1)

    def drop(self, slack: Ints) -> None:
        """From now on, do without the injection cuts at these buses, and without the cliques that those need."""
        if not np.array_equal(slack, self._slack):
            formulation, settings, buses = self._formulation, self.sdp.settings, self.sdp.cut_buses
            tree = clique_tree(formulation, settings, np.setdiff1d(buses, slack))
            self._lean, self._slack = Sdp(formulation, settings, tree, buses, slack), slack

    def tighten(
        self,
        domain: Domain,
        quantities: Sequence[int],
        x: Floats,
        cutoff: float,
        time_limit: float = math.inf,
        stop: Callable[[float], bool] | None = None,
    ) -> Tightened:
        """Narrow these ranges one after another. `x` is the relaxation's solution over the domain."""
        formulation, deadline = self._formulation, time.monotonic() + time_limit
        centre, iterations, solves = formulation.pairs.values(x), 0, 0
        reached = np.array([centre, centre])
        for quantity in quantities:
            for side, sign in enumerate((1.0, -1.0)):
                limits = Ranges.of(formulation, formulation.box(domain)).limits
                end, width = limits[side, quantity], limits[1, quantity] - limits[0, quantity]
                if sign * (reached[side, quantity] - end) <= _REACHED * width + 2 * _CLEARANCE:
                    continue
                if quantity in formulation.pairs.angle:
                    pivot = end + sign * min(_PIVOT * sign * (centre[quantity] - end), 1.5)
                else:
                    pivot = 0.0
                form = sign * self._form(quantity, pivot)
                program = self._program(domain, form, -float(form @ x), cutoff)
                found = self._solver.solve(program, deadline, tolerance=_TOLERANCE, stop=stop)
                iterations, solves = iterations + found.iterations, solves + 1
                least = found.bound + float(form @ x) - 1e-12 * float(np.abs(form) @ np.abs(x))
                limit = self._limit(quantity, sign, least, pivot, limits) - sign * _CLEARANCE
                if found.bound == math.inf or sign * (limit - limits[1 - side, quantity]) > 0:
                    return Tightened(None, cutoff, iterations, solves)
                if sign * (limit - end) > 0:
                    domain = domain.limited(quantity, *((limit, math.inf) if sign > 0 else (-math.inf, limit)))
                if found.status == "stopped":
                    return Tightened(domain, cutoff, iterations, solves)
                if found.status == "optimal":
                    values = formulation.pairs.values(self._lean.model.lifted(found.x, domain))
                    reached = np.array([np.minimum(reached[0], values), np.maximum(reached[1], values)])
        return Tightened(domain, cutoff, iterations, solves)

    def _form(self, quantity: int, pivot: float) -> Floats:
        """The quantity as a row in the lifted vector. For an angle it is Im(W_nf·e^(−j·pivot))."""
        pairs, form = self._formulation.pairs, np.zeros(self._formulation.layout.size)
        if quantity < len(form):
            form[quantity] = 1.0
            return form
        kind, pair = divmod(quantity - len(form), len(pairs))
        if kind < 2:
            coefficients = power_form(self._formulation, (1.0, -1j)[kind])[pair]
        else:
            coefficients = np.array([0.0, 0.0, -math.sin(pivot), math.cos(pivot)])
        form[pairs.variables[pair]] = coefficients * [1, 1, 1, pairs.sign[pair]]
        return form

    def _limit(self, quantity: int, sign: float, least: float, pivot: float, limits: Floats) -> float:
        """The limit of a quantity whose form, times the sign, is at least `least`."""
        pairs = self._formulation.pairs
        if quantity not in pairs.angle:
            return sign * least
        pair = quantity - pairs.angle[0]
        # The form is v_n·v_f·sin(angle − pivot), and the sine rises from the old limit to a quarter past the pivot.
        sizes = np.sqrt(limits[:, pairs.near[pair]] * limits[:, pairs.far[pair]])
        sine = least / max(sizes[int(least > 0)], 1e-100)
        return pivot + sign * math.asin(min(sine, 1.0)) if sine > -1 else -sign * math.inf

    def _program(self, domain: Domain, form: Floats, offset: float, cutoff: float) -> ConicProgram:
        program, scale = self._lean.program(domain, with_pairs=True), self._formulation.cost_scale
        allowed = cutoff - program.offset + 1e-12 * (abs(cutoff) + abs(program.offset))
        return replace(
            program,
            cost=self._lean.model.objective(form, domain),
            offset=offset,
            rows=sp.vstack((program.rows, sp.csr_array(program.cost[None] / scale)), format="csr"),
            row_lower=np.append(program.row_lower, -np.inf),
            row_upper=np.append(program.row_upper, allowed / scale),
        )
