"""The admittances of the branches, and the currents that they carry."""

import numpy as np

from ropf.arrays import Complexes
from ropf.network import Branches, Network


def branch_admittances(branches: Branches) -> Complexes:
    """Four rows: the from-from, from-to, to-from and to-to entry of each branch's admittance matrix.

    An open branch has zeros.
    """
    series, charging = 1 / (branches.r + 1j * branches.x), 0.5j * branches.b
    across, shifted = -series / (branches.tap * branches.to_tap), np.flatnonzero(branches.shift)
    from_from = (series + charging + branches.y_from) / branches.tap**2 + branches.y_terminal
    entries = np.array([from_from, across, across, (series + charging + branches.y_to) / branches.to_tap**2])
    entries[1:3, shifted] *= np.exp(np.outer([1j, -1j], branches.shift[shifted]))
    return entries if branches.closed.all() else entries * branches.closed


def element_admittances(network: Network) -> Complexes:
    """The same for each bus's shunt, as a branch with a from-from entry alone, and then for each branch."""
    shunts = np.zeros((4, len(network.buses)), complex)
    shunts[0] = network.buses.gs + 1j * network.buses.bs
    return np.hstack((shunts, branch_admittances(network.branches)))


def branch_currents(branches: Branches, v: Complexes) -> Complexes:
    """Two rows: the current into each branch at its from end, and at its to end."""
    entries = branch_admittances(branches)
    return entries[::2] * v[branches.from_bus] + entries[1::2] * v[branches.to_bus]
