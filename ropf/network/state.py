"""A solved state, as the writers of files take it."""

from dataclasses import dataclass

from ropf.arrays import Complexes, Floats, Ints
from ropf.network.model import Network


@dataclass(frozen=True, eq=False)
class State:
    """Per unit and radians, over the buses, generators, banks, tap changers and links of `network`.

    That network has the devices of the problem that was solved, which need not be those that its source declares.
    `link_power` has a row for each link: the complex power that it injects at its from bus and at its to bus.
    """

    network: Network
    vm: Floats
    va: Floats
    pg: Floats
    qg: Floats
    bank_position: Ints
    tap_position: Ints
    link_power: Complexes

    def ratios(self) -> Floats:
        """Each branch's `tap`, and each branch's `to_tap`."""
        return self.network.ratios_at(self.tap_position)

    def admittance(self) -> Complexes:
        """Each bus's whole admittance to ground."""
        return self.network.admittance_at(self.bank_position)
