"""What it is worth to flip an abrupt control, from the slope at its present end.

The slope treats a branch as if the voltages stayed. In a meshed grid, opening one sends its flow around other paths,
which multiplies the effect by 1/(1 − s), where s is the branch's own share of a transfer between its ends. Closing one
divides it by 1 + s. The shares come from the Laplacian of the branches' admittances.
"""

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats, Ints
from ropf.problem.definition import Problem

# The first-order estimate means little beyond this factor.
_MOST_LEVERAGE = 10.0
_BATCH = 256


class Flips:
    """The abrupt `control`s, each with the `branch` that it acts on first, or −1."""

    def __init__(self, problem: Problem) -> None:
        self._problem, network = problem, problem.network
        self.control, branch = np.flatnonzero(problem.controls.is_abrupt), np.full(len(problem.controls), -1)
        for kind, own in zip(problem.states[0].kinds, problem.control_of[0], strict=True):
            if problem.controls.is_abrupt[own].any():
                branch[own] = [
                    max(elements.max(initial=0) - len(network.buses), -1) for elements in kind.elements(network)
                ]
        self.branch = branch[self.control]
        branches = network.branches
        self.ends = np.array([branches.from_bus, branches.to_bus])
        count = np.arange(len(branches))
        where = (np.tile(count, 2), self.ends.ravel())
        self._incidence = sp.csr_array((np.repeat([1.0, -1.0], len(count)), where), (len(count), len(network.buses)))
        self._strength = 1 / np.hypot(branches.r, branches.x)

    def gains(self, setting: Ints, slope: Floats) -> Floats:
        """For each of `control`, by how much a flip is expected to lower the merit. `slope` is by its level."""
        return np.asarray(np.where(setting[self.control] == 0, -slope, slope) * self._leverage(setting))

    def flipped(self, setting: Ints, *places: int) -> Ints:
        other = setting.copy()
        other[self.control[list(places)]] ^= 1
        return other

    def beside(self, place: int) -> Ints:
        """The places of the others whose branch shares a bus with this one's."""
        ends = self.ends[:, self.branch]
        return np.setdiff1d(np.flatnonzero(np.isin(ends, ends[:, place]).any(axis=0)), [place])

    def _leverage(self, setting: Ints) -> Floats:
        network = self._problem.network_at(setting)
        closed, grounded = network.branches.closed, np.isin(np.arange(len(network.buses)), network.references)
        laplacian = self._incidence.T @ sp.diags_array(self._strength * closed) @ self._incidence
        factors = sp.linalg.splu(sp.csc_array(laplacian + sp.diags_array(grounded * 1.0)))
        share = np.zeros(len(self.branch))
        for first in range(0, len(share), _BATCH):
            transfers = self._incidence[self.branch[first : first + _BATCH]].toarray().T
            share[first : first + _BATCH] = (transfers * factors.solve(transfers)).sum(axis=0)
        share *= self._strength[self.branch] * (self.branch >= 0)
        return np.where(closed[self.branch], 1 / np.maximum(1 - share, 1 / _MOST_LEVERAGE), 1 / (1 + share))
