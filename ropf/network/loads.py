"""Changes a network's loads bus by bus, in a way that the writers of files can follow."""

from dataclasses import replace

import numpy as np

from ropf.arrays import Bools, Complexes, Floats
from ropf.errors import InputError, listing
from ropf.network.model import LoadChanges, Network


def with_loads(network: Network, parts: tuple[Complexes, Complexes], factor: Floats, added: Complexes) -> Network:
    """Each bus's consumption times its `factor`, and the power `added`. `parts` are from `Source.load_parts`."""
    buses, (power, admittance) = network.buses, ((factor - 1) * part for part in parts)
    load, shunt = buses.pd + 1j * buses.qd + power + added, buses.gs + 1j * buses.bs + admittance
    buses = replace(buses, pd=load.real, qd=load.imag, gs=shunt.real, bs=shunt.imag)
    return replace(network, buses=buses, load_changes=LoadChanges(factor, added, admittance))


def refuse_loads_at(network: Network, lacks_load: Bools) -> None:
    """For a format to which ropf adds no elements."""
    if names := network.names("bus").of(np.flatnonzero(lacks_load)):
        raise InputError(
            f"the profile sets a load at {listing('bus', names)}, where the file has none; add one there, even of 0 MW"
        )
