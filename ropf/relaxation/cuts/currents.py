"""A lower limit, linear in W, on the square of the current ℓ that a bus sends into its branches and shunts.

With stepped controls at the bus, that current is Ī + Σ s_k·δ_k·I_k for some s_k in [−1, 1]. Ī is the current with each
of them in the middle of its range, δ_k is half of that range, and I_k is the current at a tap changer's inner node, or
a bank's voltage. With D = Σ δ_k, the inequalities of Young and of Cauchy and Schwarz give, for any ε > 0,

    (1 + ε)·ℓ ≥ |Ī|² − (1 + 1/ε)·D·Σ δ_k·|I_k|².

It is exact once the controls are fixed. One shunt of two positions at each bus is left out: `injection` splits it off.
"""

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Complexes, Floats, Ints, segments
from ropf.problem.lifted import Domain, combine
from ropf.problem.physics import node_admittance
from ropf.relaxation.model.program import SdpModel
from ropf.relaxation.model.substitution import ratio_ranges

# The best ε is D·|I_k|/√ℓ. I_k is taken to be 1 per unit, and √ℓ to lie between these shares of D and per unit.
_LEAST_CURRENT = 0.1
_MOST_CURRENT = 3.0


class BusCurrents:
    """For buses whose neighbourhoods lie in cliques. `split` is the device that is left out at each, or −1."""

    def __init__(self, model: SdpModel, buses: Ints) -> None:
        formulation, layout = model.formulation, model.formulation.layout
        self._model, self._buses, devices = model, buses, formulation.devices
        place = np.full(layout.buses, -1)
        place[buses] = np.arange(len(buses))
        self.split = np.full(len(buses), -1)
        switches = model.switches[place[devices.bus[model.switches]] >= 0]
        self.split[place[devices.bus[switches]]] = switches
        self._products = np.setdiff1d(np.flatnonzero(place[devices.bus] >= 0), self.split)
        self._product_row = place[devices.bus[self._products]]
        self._product_admittance = devices.admittance[self._products]
        self._inner = layout.inner[place[layout.bus_of[layout.inner]] >= 0]
        self._inner_row = place[layout.bus_of[self._inner]]

        admittance = node_admittance(formulation.grid, formulation.ends)
        self._own, self._behind = admittance[buses].tocoo(), admittance[self._inner].tocoo()
        behind = _squares(model, admittance[self._inner])
        self._inner_squares, self._owner = behind.data, behind.row
        self._inner_where = (self._inner_row[behind.row], behind.col)
        self._w = model.select(model.column[buses]).tocoo()
        whole = self._admittance(np.ones(len(self._inner)), np.zeros(len(self._products), dtype=complex))
        self.largest = np.asarray(abs(whole).max(axis=1).todense()).ravel() if len(buses) else np.zeros(0)
        self._fixed = None if len(self._products) else _squares(model, whole)

    def rows(self, box: Domain, typical: Floats) -> sp.coo_array:
        """One row for each bus, tightest where ℓ is near `typical`. The pattern is the same for every box."""
        if self._fixed is not None:
            return self._fixed
        formulation, count = self._model.formulation, len(self._buses)
        middle, half = (part[self._inner - formulation.layout.buses] for part in ratio_ranges(formulation, box))
        low, high = (limit[formulation.devices.factor[self._products]] for limit in (box.lower, box.upper))
        squares = _squares(self._model, self._admittance(middle, 0.5 * (low + high) * self._product_admittance))
        of_banks = np.bincount(self._product_row, 0.5 * np.abs((high - low) * self._product_admittance), count)
        spread = of_banks + np.bincount(self._inner_row, half, count)
        current = np.maximum(np.minimum(np.sqrt(typical), _MOST_CURRENT), _LEAST_CURRENT * spread) + 1e-12
        scale = 1.0 / (1.0 + spread / current)
        weight = -scale * (spread + current)
        inner = sp.coo_array((half[self._owner] * self._inner_squares, self._inner_where), shape=squares.shape)
        return combine((scale, squares), (weight, inner), (weight * of_banks, self._w)).tocoo()

    def _admittance(self, ratios: Floats, shunts: Complexes) -> sp.csr_array:
        """The rows that give Ī from the nodes' voltages."""
        own, behind = self._own, self._behind
        values = np.concatenate((own.data, ratios[behind.row] * behind.data, shunts))
        rows = np.concatenate((own.row, self._inner_row[behind.row], self._product_row))
        columns = np.concatenate((own.col, behind.col, self._buses[self._product_row]))
        return sp.csr_array((values, (rows, columns)), shape=own.shape)


def _squares(model: SdpModel, admittance: sp.csr_array) -> sp.coo_array:
    """Rows for Σ_jk Y_j conj(Y_k) W_jk, one for each row Y of the matrix."""
    degree = np.diff(admittance.indptr)
    row, place = segments(degree**2)
    first, second = (admittance.indptr[row] + part for part in np.divmod(place, degree[row]))
    product = admittance.data[first] * admittance.data[second].conj()
    j, k = admittance.indices[first], admittance.indices[second]
    imaginary, sign = model.matrix.imaginary_part(j, k)
    values = np.concatenate((product.real, -sign * product.imag))
    where = (np.tile(row, 2), np.concatenate((model.matrix.real_part(j, k), imaginary)))
    return sp.csr_array((values, where), shape=(len(degree), model.size)).tocoo()
