"""The π model of a branch, and the admittances to ground, as rows in the lifted vector.

Each branch has two *ends*: all from ends come first, then all to ends. The current into the branch at an end is
I = own·v_near + mutual·v_far, where near and far are nodes. An end whose ratio can move lies at the inner node behind
its ideal transformer, which passes the power on to the end's `bus` without loss.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Bools, Complexes, Floats, Ints
from ropf.network import Network
from ropf.problem.definition import Problem
from ropf.problem.lifted import Layout, end_nodes, gather, parts, scaled


@dataclass(frozen=True, eq=False)
class Ends:
    """Both ends of every branch. `terminal` is an admittance at the bus, in front of a ratio that can move."""

    bus: Ints
    near: Ints
    far: Ints
    own: Complexes
    mutual: Complexes
    terminal: Complexes
    rate: Floats

    @staticmethod
    def of(network: Network) -> "Ends":
        branches, nodes = network.branches, end_nodes(network)
        moving = nodes >= len(network.buses)
        tap = np.where(moving, 1.0, [branches.tap, branches.to_tap])
        series = 1.0 / (branches.r + 1j * branches.x)
        ratio = tap[0] * tap[1] * np.exp(1j * branches.shift)
        own = (series + 0.5j * branches.b + np.array([branches.y_from, branches.y_to])) / tap**2
        terminal = np.array([branches.y_terminal, np.zeros(len(branches))])
        return Ends(
            np.concatenate((branches.from_bus, branches.to_bus)),
            nodes.ravel(),
            nodes[::-1].ravel(),
            (own + terminal * ~moving).ravel(),
            np.concatenate((-series / ratio.conj(), -series / ratio)),
            (terminal * moving).ravel(),
            branches.rates.ravel(),
        )

    @property
    def is_inner(self) -> Bools:
        return self.near != self.bus

    def power(self, layout: Layout) -> sp.csr_array:
        """Complex rows for the power that enters from the bus."""
        own, mutual = layout.entries(self.near, self.near), layout.entries(self.near, self.far)
        power = scaled(self.own.conj(), own) + scaled(self.mutual.conj(), mutual)
        return power + scaled(self.terminal.conj(), layout.select(self.bus)) if self.terminal.any() else power

    def current_squared(self, layout: Layout) -> sp.csr_array:
        """Rows for |I|² at the near node."""
        return parts(
            scaled(np.abs(self.own) ** 2, layout.entries(self.near, self.near))
            + scaled(np.abs(self.mutual) ** 2, layout.entries(self.far, self.far))
            + scaled(2 * self.own * self.mutual.conj(), layout.entries(self.near, self.far))
        )[0]


def fixed_shunt_admittance(problem: Problem) -> Complexes:
    """At each bus, the admittance to ground with every control at level zero."""
    network, shunts, controls = problem.network, problem.shunts, problem.controls
    admittances = np.array(
        [bank.admittances[k] for bank, k in zip(network.banks, shunts.initial, strict=True)], complex
    )
    admittances[controls.banks] = controls.base[~controls.is_tap]
    return network.admittance_with(admittances.tolist())


def product_admittance(problem: Problem) -> Complexes:
    """The admittance that each of the layout's products stands for. A tap changer's has none."""
    controls = problem.controls
    return np.concatenate((controls.span * ~controls.is_tap, 1j * controls.span[controls.skewed]))


def shunt_power(problem: Problem, layout: Layout) -> sp.csr_array:
    """Complex rows for the power that each bus's shunts draw."""
    switched = scaled(product_admittance(problem).conj(), layout.select(layout.product))
    fixed = scaled(fixed_shunt_admittance(problem).conj(), layout.select(layout.w))
    return fixed + gather(layout.product_bus, layout.buses) @ switched


def node_admittance(problem: Problem, ends: Ends) -> sp.csr_array:
    """Y over the nodes, with every bank at level zero, and without the ideal transformers that can move."""
    every, nodes = np.arange(len(problem.network.buses)), len(problem.network.buses) + len(problem.network.taps)
    values = np.concatenate((ends.own, ends.mutual, ends.terminal, fixed_shunt_admittance(problem)))
    rows = np.concatenate((ends.near, ends.near, ends.bus, every))
    return sp.csr_array((values, (rows, np.concatenate((ends.near, ends.far, ends.bus, every)))), shape=(nodes, nodes))
