"""MATPOWER's π model of a branch, as rows in the lifted vector.

Each branch has two *ends*: all from ends come first, then all to ends. The current into the branch at an
end is I = own·v_near + mutual·v_far.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Complexes, Floats, Ints
from ropf.network import Branches
from ropf.problem.definition import Problem
from ropf.problem.lifted import Layout, parts, scaled


@dataclass(frozen=True, eq=False)
class Ends:
    """Both ends of every branch."""

    near: Ints
    far: Ints
    own: Complexes
    mutual: Complexes
    rate: Floats

    @staticmethod
    def of(branches: Branches) -> "Ends":
        series = 1.0 / (branches.r + 1j * branches.x)
        ratio = branches.tap * np.exp(1j * branches.shift)
        charged = series + 0.5j * branches.b
        return Ends(
            np.concatenate((branches.from_bus, branches.to_bus)),
            np.concatenate((branches.to_bus, branches.from_bus)),
            np.concatenate((charged / branches.tap**2, charged)),
            np.concatenate((-series / ratio.conj(), -series / ratio)),
            np.concatenate((branches.rate, branches.rate)),
        )

    def power(self, layout: Layout) -> sp.csr_array:
        """Complex rows for S = v_near·conj(I)."""
        own, mutual = layout.entries(self.near, self.near), layout.entries(self.near, self.far)
        return scaled(self.own.conj(), own) + scaled(self.mutual.conj(), mutual)

    def current_squared(self, layout: Layout) -> sp.csr_array:
        """Rows for |I|²."""
        return parts(
            scaled(np.abs(self.own) ** 2, layout.entries(self.near, self.near))
            + scaled(np.abs(self.mutual) ** 2, layout.entries(self.far, self.far))
            + scaled(2 * self.own * self.mutual.conj(), layout.entries(self.near, self.far))
        )[0]


def fixed_shunt_admittance(problem: Problem) -> Complexes:
    """At each bus, the admittance of a shunt that is on and cannot be switched."""
    buses, shunts = problem.network.buses, problem.shunts
    stays_on = np.isin(np.arange(len(buses)), shunts.bus[shunts.initial & ~shunts.switchable])
    return (buses.gs + 1j * buses.bs) * stays_on


def control_admittance(problem: Problem) -> Complexes:
    """The admittance that each discrete control switches."""
    buses = problem.network.buses
    return (buses.gs + 1j * buses.bs)[problem.control_bus]


def bus_admittance(problem: Problem, ends: Ends) -> sp.csr_array:
    """Y, without the switchable shunts."""
    every = np.arange(len(problem.network.buses))
    values = np.concatenate((ends.own, ends.mutual, fixed_shunt_admittance(problem)))
    where = (np.concatenate((ends.near, ends.near, every)), np.concatenate((ends.near, ends.far, every)))
    return sp.csr_array((values, where), shape=(len(every), len(every)))
