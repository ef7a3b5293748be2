"""The flat arrays on which the power flow's kernels work. Buses are given by their nodes."""

from typing import NamedTuple

from ropf.arrays import Bools, Complexes, Floats, Ints
from ropf.flow.lu import Indices

# The modes of a group or a source.
AT_LOWER, HOLDING, AT_UPPER = -1, 0, 1


class Grid(NamedTuple):
    """The admittance matrix by rows, and what each node and each island has."""

    start: Indices
    column: Indices
    slot: Indices  # in the factors
    y: Complexes
    load: Complexes
    live: Bools  # an energised bus
    stiffness: Floats  # 1 + |Y_ii|: the power that a unit of voltage is worth
    island: Ints
    reference: Ints  # for each island, or −1 if it is dead


class Units(NamedTuple):
    """The injectors. One that has stopped has no output, no source and no part of the imbalance."""

    node: Ints
    island: Ints
    output: Complexes  # scheduled, and without the reactive output of one that has a source
    down: Floats  # its part of a negative imbalance
    up: Floats
    source: Ints
    qmin: Floats
    qmax: Floats
    curve_start: Ints
    curve: Floats  # rows of p, qmin and qmax


class Groups(NamedTuple):
    """Group g has the sources `members[start[g]:start[g + 1]]`. The last three arrays are over the sources."""

    start: Ints
    members: Ints
    regulated: Ints
    set_point: Floats
    island: Ints
    node: Ints  # its own, or −1 if its only source is at the regulated bus
    voltage_slot: Ints
    source_node: Ints
    key: Floats
    total_slot: Ints


class Iterate(NamedTuple):
    """The unknowns. `v` is vm·exp(j·va), and zero at a node that is not live."""

    v: Complexes
    vm: Floats
    va: Floats
    imbalance: Floats  # what each island's units give beyond their schedule
    total: Floats  # each group's reactive output
    mode: Ints  # each group's


class Sources(NamedTuple):
    """The sources at an iterate. Slopes are by the imbalance, along the capability curves."""

    lower: Floats
    upper: Floats
    lower_slope: Floats
    upper_slope: Floats
    q: Floats
    mode: Ints
    slope: Floats
    weight: Floats  # its part of a change in the group's total
    group_lower: Floats
    group_upper: Floats


class Work(NamedTuple):
    """What Newton's method keeps beside the iterate. The last three describe the present factors."""

    power: Complexes  # into the grid at each node
    residual: Complexes
    step: Complexes
    shift: Floats  # the step of each island's imbalance
    closest: Complexes  # the least residual of a solve that is slow to converge
    urge: Floats  # how far each group is from what its mode allows
    switches: Ints  # how often each group has changed its mode
    holders: Ints  # how many groups hold their voltage in each island
    response: Complexes  # the step for a unit of imbalance
    rising: Bools  # the islands whose imbalance was not negative
    weight: Floats  # each source's
