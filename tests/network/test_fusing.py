from dataclasses import replace

import numpy as np
import pytest

from ropf.errors import InputError
from ropf.network import Bank, Branches, Buses, Generators, Link, TapChanger, assemble
from ropf.network.fusing import fuse

# Buses 20, 30 and 50 are joined by rows 2 and 3, and the transformer in row 4 runs beside those.
ENDS = np.array([(0, 1), (4, 2), (2, 1), (1, 4), (4, 3), (3, 0)])
SHORTED = np.array([False, True, True, False, False, False])


def grid(reactance=0.0, **changes):
    random = np.random.default_rng(3)
    pd, qd, gs, bs = random.uniform(0, 0.3, (4, 5))
    vmin, vmax = np.array([0.9, 0.9, 0.97, 0.9, 0.92]), np.array([1.1, 1.08, 1.1, 1.1, 1.04])
    buses = Buses(
        np.arange(10, 60, 10), tuple("abcde"), pd, qd, gs, bs, np.ones(5), np.zeros(5), vmin, vmax, np.ones(5)
    )
    units = Generators(np.array([1, 2]), np.array([0, 4]), *np.ones((6, 2)), None, None)
    branches = Branches(
        np.arange(1, 7),
        *ENDS.T,
        r=np.where(SHORTED, 0, 0.02),
        x=np.where(SHORTED, reactance, 0.1),
        b=random.uniform(0, 0.1, 6),
        tap=np.array([1, 1, 1.02, 0.95, 1.05, 1]),
        to_tap=np.array([1, 1, 1.02, 1.01, 1, 1]),
        shift=np.array([0, 0, 0, 0.1, 0, 0]),
        rate=np.array([1, 2, np.inf, 3, 1, 1]),
        angle_min=np.full(6, -1.0),
        angle_max=np.full(6, 1.0),
        **dict(zip(("y_from", "y_to", "y_terminal"), random.uniform(0, 0.1, (3, 6)) * (1 - 2j), strict=True)),
    )
    return assemble(
        "five",
        100,
        buses,
        units,
        replace(branches, **changes),
        is_reference=np.arange(5) == 4,
        banks=[Bank.on_or_off(3, 0.2j, "at 40"), Bank.on_or_off(4, 0.1j, "at 50")],
        taps=(TapChanger(3, "from", (0.95, 1), 0, (0, 1)), TapChanger(4, "from", (1, 1.05), 1, (0, 1))),
        links=(Link(1, (3, 2), 0.1, 0, 1, 0, 0, (0, 0), (0, 0), (0, 0)),),
    )


def currents(network, voltage):
    """What each bus sends into its shunts and branches."""
    branches = network.branches
    near, far = branches.tap * np.exp(1j * branches.shift), branches.to_tap
    start, end = voltage[branches.from_bus] / near, voltage[branches.to_bus] / far
    series = (start - end) / (branches.r + 1j * branches.x)
    total = (network.buses.gs + 1j * network.buses.bs) * voltage
    leaving = (series + (0.5j * branches.b + branches.y_from) * start) / near.conj()
    np.add.at(total, branches.from_bus, leaving + branches.y_terminal * voltage[branches.from_bus])
    np.add.at(total, branches.to_bus, ((0.5j * branches.b + branches.y_to) * end - series) / far)
    return total


def test_a_fused_bus_draws_what_its_members_draw_at_one_voltage():
    fused, fusion = fuse(grid())
    voltage = np.array([1.02, 0.99 - 0.1j, 1.01 + 0.05j])
    assert fusion.bus.tolist() == [0, 1, 1, 2, 1]
    members = fusion.bus == np.arange(3)[:, None]
    assert currents(fused, voltage) == pytest.approx(members @ currents(grid(0.01), voltage[fusion.bus]), abs=1e-12)
    assert fused.buses.pd == pytest.approx(members @ grid().buses.pd)
    assert fused.buses.qd == pytest.approx(members @ grid().buses.qd)


def test_everything_follows_its_bus_and_every_name_still_works():
    fused, fusion = fuse(grid())
    assert (fused.buses.number.tolist(), fused.buses.name) == ([10, 20, 40], ("a", "b", "d"))
    assert (fused.buses.vmin[1], fused.buses.vmax[1]) == (0.97, 1.04)
    assert fused.bus_index([20, 30, 40, 50]).tolist() == [1, 1, 2, 1]
    assert (fused.generators.bus.tolist(), fused.references.tolist(), fused.links[0].buses) == ([0, 1], [1], (2, 1))
    assert [(bank.bus, bank.element) for bank in fused.banks] == [(1, "at 50"), (2, "at 40")]
    assert (fused.branches.row.tolist(), fusion.branch.tolist()) == ([1, 5, 6], [0, 4, 5])
    assert [fused.branches.row[tap.branch] for tap in fused.taps] == [5]


def test_warnings_name_what_was_fused_and_what_is_lost():
    assert fuse(grid())[0].warnings == (
        "buses joined by zero impedance are fused: buses 30 into 20, 50 into 20",
        "the rating of a branch between fused buses is not enforced: branches 2, 4",
        "a tap changer between fused buses stays where it is: branch 4",
    )


def test_a_network_without_zero_impedance_is_left_alone():
    network = grid(1e-9)
    assert fuse(network)[0] is network


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"to_tap": 1.0}, "branch 3 has zero impedance and a ratio"),
        ({"shift": np.full(6, 0.1)}, "branch 2 has zero impedance and a ratio or a phase shift"),
        ({"angle_min": np.full(6, 0.1)}, "branch 2 has angle limits that exclude zero"),
    ],
)
def test_a_branch_that_needs_two_voltages_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        fuse(grid(**changes))


def test_limits_that_do_not_overlap_are_refused():
    network = grid()
    apart = replace(network.buses, vmin=np.array([0.9, 0.9, 1.05, 0.9, 0.9]))
    with pytest.raises(InputError, match="buses 20, 30, 50, whose voltage limits do not overlap"):
        fuse(replace(network, buses=apart))
