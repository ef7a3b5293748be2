"""How one power flow answers small changes of the levers: the intact grid's, or that after an outage.

A lever with positions acts through the mismatch that its admittances cause at the present voltages.
"""

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Complexes, Floats, Ints
from ropf.flow import FlowSolution, Limits
from ropf.flow.branches import branch_admittances
from ropf.flow.sensitivities import Change, Gradient, Sensitivities
from ropf.local.levers import Admittances, Levers

# A branch with less than this share of its rating is not followed.
_LOADED = 0.5


class Response:
    """`loading` is that of the `loaded` branches. Its change is complex: the real part, and one that lies across that.

    `injection` has what each lever adds at each bus, and `direct_losses` what it adds to its own branches' losses.
    """

    def __init__(
        self,
        flow: FlowSolution,
        sensitivities: Sensitivities,
        limits: Limits,
        levers: Levers,
        admittances: Admittances,
        setting: Ints,
    ) -> None:
        self.flow, self.sensitivities, self._levers, branches = flow, sensitivities, levers, flow.network.branches
        self._v, self._y = flow.v, branch_admittances(branches)
        self.ends, slopes = np.array([branches.from_bus, branches.to_bus]), admittances.slopes(setting)
        if flow.contingency:
            lost = np.array(flow.contingency.branches, dtype=np.int64)
            self._y[:, lost] = slopes[:, np.isin(admittances.element, lost + len(self._v))] = 0
        self._add_direct_effects(admittances, slopes)
        self._add_loadings(limits)

    def forward(self, chosen: Ints, released: Floats | None = None) -> tuple[Change, Complexes]:
        """Of the state and of the loadings, with a column for each lever. Sources may be `released` from a limit."""
        rules, injection = self.flow.regulation, self.injection[:, chosen].toarray()
        if released is not None:
            injection[rules.source_bus] += 1j * released
        own = self._levers.group[chosen] == np.arange(len(rules.bus))[:, None]
        change = self.sensitivities.forward(injection.real, injection.imag, 1.0 * own)
        by_lever = self._loading_by_lever[:, chosen].toarray()
        return change, self._loading_by_polar @ np.vstack((change.vm, change.va)) + by_lever

    def backward(
        self, polar: Floats, loading: Floats, source_q: Floats | None = None, share: Floats | None = None
    ) -> tuple[Floats, Gradient]:
        """The slopes of a function with these partial derivatives: by the levers with positions, and its gradient."""
        by_vm, by_va = np.split(polar + (self._loading_by_polar.T @ loading).real, 2)
        gradient = self.sensitivities.adjoint(by_vm, by_va, source_q, share)
        slopes = self.injection.T @ (gradient.p - 1j * gradient.q) + self._loading_by_lever.T @ loading
        return slopes.real, gradient

    def currents(self, branch: Ints, end: Ints, factor: np.ndarray) -> tuple[Complexes, sp.csc_array]:
        """Derivatives of factor times the current at one end of these branches: by both ends' vm and va, by levers."""
        v = self._v[self.ends[:, branch]]
        terms = factor * self._y[[2 * end, 2 * end + 1], branch] * v
        row = np.full(self.ends.shape[1], -1)
        row[branch] = np.arange(len(branch))
        own, lever, current = self._direct
        kept = np.flatnonzero(row[own] >= 0)
        at = row[own[kept]]
        direct = (factor[at] * current[end[at], kept], (at, lever[kept]))
        by_vm = np.divide(terms, np.abs(v), out=np.zeros_like(terms), where=v != 0)
        return np.vstack((by_vm, 1j * terms)), sp.csc_array(direct, shape=(len(branch), len(self._levers)))

    def over_polar(self, branch: Ints, entries: Complexes) -> sp.csr_array:
        """The first of those as rows over all buses' vm, and then their va."""
        buses, ends = len(self._v), self.ends[:, branch]
        parts = (entries.T.ravel(), np.vstack((ends, ends + buses)).T.ravel(), 4 * np.arange(len(branch) + 1))
        return sp.csr_array(parts, shape=(len(branch), 2 * buses))

    def _add_direct_effects(self, admittances: Admittances, slopes: Complexes) -> None:
        v, buses, count = self._v, len(self._v), len(self._levers)
        ends = np.hstack((np.tile(np.arange(buses), (2, 1)), self.ends))[:, admittances.element]
        lever, current = np.tile(admittances.lever, (2, 1)), slopes[::2] * v[ends[0]] + slopes[1::2] * v[ends[1]]
        power, own = v[ends] * current.conj(), admittances.element >= buses
        self.injection = sp.csc_array((-power.ravel(), (ends.ravel(), lever.ravel())), shape=(buses, count))
        self._direct = (admittances.element[own] - buses, admittances.lever[own], current[:, own])
        self.direct_losses = np.bincount(admittances.lever[own], power.real.sum(axis=0)[own], count)

    def _add_loadings(self, limits: Limits) -> None:
        v = self._v[self.ends]
        current = self._y[::2] * v[0] + self._y[1::2] * v[1]
        loading = np.abs(current if limits.limits_current else v * current) / limits.rates
        self.loaded = branch = np.flatnonzero(loading.max(axis=0) > _LOADED)
        end = loading.argmax(axis=0)[branch]
        self.loading = loading[end, branch]
        entries, self._loading_by_lever = self.currents(branch, end, self.loading / current[end, branch])
        if not limits.limits_current:
            entries[end, np.arange(len(branch))] += self.loading / np.abs(v[end, branch])
            entries[2 + end, np.arange(len(branch))] -= 1j * self.loading
        self._loading_by_polar = self.over_polar(branch, entries)
