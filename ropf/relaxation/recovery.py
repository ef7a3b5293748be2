"""What a solution of the relaxation says about voltages."""

import numpy as np
import scipy.sparse as sp

from ropf.arrays import Floats
from ropf.conic import Blocks
from ropf.problem.formulation import Formulation
from ropf.problem.lifted import scaled

# Smaller phase shifts, in radians, drive flows around cycles. Larger ones come from the windings of transformers.
_LARGE_SHIFT = 0.5


def idle_angles(formulation: Formulation) -> Floats:
    """Bus angles that take up the large phase shifts along a spanning tree."""
    network = formulation.grid
    branches, angles = network.branches, np.zeros(len(network.buses))
    shift = np.where(np.abs(branches.shift) > _LARGE_SHIFT, branches.shift, 0.0)
    if not shift.any():
        return angles
    first, second = np.append(branches.from_bus, branches.to_bus), np.append(branches.to_bus, branches.from_bus)
    across = dict(zip(zip(first.tolist(), second.tolist(), strict=True), np.append(shift, -shift), strict=True))
    graph = sp.csr_array((np.ones(len(first)), (first, second)), shape=(len(angles), len(angles)))
    for reference in network.references:
        order, parent = sp.csgraph.breadth_first_order(graph, reference)
        for bus in order[1:]:
            angles[bus] = angles[parent[bus]] + across[bus, parent[bus]]
    return angles


def voltages(formulation: Formulation, x: Floats) -> tuple[Floats, Floats]:
    """Magnitudes and angles from the cliques' entries in the lifted vector; exact if each clique has rank one.

    The angles fit those of W across each branch by least squares. A strong branch weighs most, because an error
    there costs the most power.
    """
    layout, ends, network = formulation.layout, formulation.ends, formulation.grid
    idle = idle_angles(formulation)
    turned = np.exp(1j * (idle[layout.bus_of[ends.far]] - idle[ends.bus]))
    across = np.angle(turned * (layout.entries(ends.near, ends.far) @ x))
    count, every = len(across), np.arange(len(across))
    signs = (np.repeat([1.0, -1.0], count), (np.tile(every, 2), layout.bus_of[np.concatenate((ends.near, ends.far))]))
    incidence = sp.csc_array(signs, shape=(count, layout.buses))
    free = np.setdiff1d(layout.w, network.references)
    va = np.zeros(layout.buses)
    if free.size:
        weighted = scaled(np.abs(ends.mutual), incidence[:, free]).T
        va[free] = sp.linalg.spsolve(sp.csc_array(weighted @ incidence[:, free]), weighted @ across)
    return np.sqrt(np.maximum(x[layout.w], 0.0)), idle + va + network.buses.va[network.references][network.island]


def rank_defects(blocks: Blocks, x: Floats) -> Floats:
    """For each block, the share of its trace outside its largest eigenvalue: zero for rank one."""
    packed, (block, row, column, imaginary) = blocks.matrix @ x + blocks.constant, blocks.coordinates
    defects = np.zeros(len(blocks.sizes))
    for size in np.unique(blocks.sizes):
        members, entries = np.flatnonzero(blocks.sizes == size), blocks.sizes[block] == size
        stack = np.zeros((len(members), size, size), dtype=np.complex128)
        where = (np.searchsorted(members, block[entries]), row[entries], column[entries])
        np.add.at(stack, where, packed[entries] * np.where(imaginary[entries], 1j, 1.0))
        spectrum = np.abs(np.linalg.eigvalsh(stack, UPLO="L"))
        defects[members] = 1.0 - spectrum.max(axis=1) / np.maximum(spectrum.sum(axis=1), np.finfo(float).tiny)
    return defects
