"""A solved case, saved."""

from dataclasses import replace

import numpy as np
import pytest
from pypower.api import case14, ppoption, runpf

from ropf.errors import CaseWarning
from ropf.io import read_case
from ropf.io.matpower import build_network, read_tables, solved_tables, write_case
from ropf.network import State

QUIET = ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11)


def state(network, vm, va, pg, qg, shunt_off):
    banks = np.array([not shunt_off[bank.bus] for bank in network.banks], dtype=int)
    return State(network, vm, va, pg, qg, banks, np.zeros(0, int), np.zeros((0, 2)))


def at_flat_state(tables, shunt_off):
    network = build_network(tables)
    buses, units = np.ones(len(network.buses)), np.ones(len(network.generators))
    return solved_tables(state(network, buses, 0 * buses, units, units, shunt_off))


def test_pypowers_power_flow_reproduces_the_saved_voltages(tmp_path):
    changed = case14()
    changed["bus"][8, 5] = 0
    changed["gen"][:, 5] -= 0.02
    changed["gen"][2, 1] = 30
    point, _ = runpf(changed, QUIET)
    network = read_case(case14())
    vm, va = point["bus"][:, 7], np.radians(point["bus"][:, 8])
    pg, qg = point["gen"][:, 1:3].T / 100
    write_case(solved_tables(state(network, vm, va, pg, qg, network.buses.number == 9)), tmp_path / "solved.m")

    saved = read_tables(tmp_path / "solved.m")
    case = {name: getattr(saved, name).copy() for name in ("bus", "gen", "branch")}
    case["bus"][:, 7:9] = 1, 0
    again, converged = runpf(case | {"version": "2", "baseMVA": saved.base_mva}, QUIET)
    assert converged
    np.testing.assert_allclose(again["bus"][:, 7:9], saved.bus[:, 7:9], atol=1e-8)
    np.testing.assert_allclose(again["gen"][:, 1:3], saved.gen[:, 1:3], atol=1e-7)
    assert saved.other["shunts_off"].tolist() == [[9, 0, 19]]


def test_ratings_survive_repeated_saves_and_can_be_restored(tables, tmp_path):
    bus = tables.bus.copy()
    bus[0, 5] = -5
    once = at_flat_state(replace(tables, bus=bus), [False, True, True])
    twice = at_flat_state(once, [True, False, False])
    path = tmp_path / "solved.m"
    write_case(twice, path)
    with pytest.warns(CaseWarning, match="stay off"):
        assert not read_case(path).buses.bs.any()
    with path.open("a") as file:
        file.write("mpc.bus(ismember(mpc.bus(:, 1), mpc.shunts_off(:, 1)), 5:6) = mpc.shunts_off(:, 2:3);")
    np.testing.assert_array_equal(read_tables(path).bus[:, 4:6], bus[:, 4:6])


def test_old_results_go_and_the_users_own_data_stays(tables):
    bus = np.hstack([tables.bus, np.full((3, 5), 7.0)])
    branch = np.hstack([tables.branch, np.full((2, 8), 7.0)])
    other = tables.other | {"f": np.ones((1, 1))}
    solved = at_flat_state(replace(tables, bus=bus, branch=branch, other=other), [False] * 3)
    assert solved.bus[0, 13:].tolist() == [0, 0, 0, 0, 7]
    np.testing.assert_array_equal(solved.branch, tables.branch)
    assert list(solved.other) == ["bus_name"]


def test_rows_out_of_service_are_untouched_and_a_chosen_reference_is_marked(tables):
    bus = tables.bus.copy()
    bus[0, [1, 7]] = 4, 0.5
    solved = at_flat_state(replace(tables, bus=bus), [False, False])
    assert solved.bus[:, [1, 7]].tolist() == [[4, 0.5], [3, 1], [1, 1]]
    assert solved.gen[:, 1].tolist() == [80, 100]


def test_field_names_that_matlab_forbids_are_respelled(tables, tmp_path):
    write_case(replace(tables, other={"a b": "first", "a_b": "second", "1": "third"}), tmp_path / "a.m")
    assert read_tables(tmp_path / "a.m").other == {"a_b_2": "first", "a_b": "second", "x1": "third"}


def test_fused_buses_keep_their_rows_and_their_own_shunts():
    case = case14()
    case["bus"][9, 5] = 7
    case["branch"][15, 2:5] = 0, 0, 0.3
    with pytest.warns(CaseWarning, match="fused"):
        network = read_case(case)
    vm, units = np.linspace(1, 1.12, 13), np.ones(5)
    solved = State(network, vm, vm - 1, units, units, np.array([0, 1]), np.zeros(0, int), np.zeros((0, 2)))
    saved = solved_tables(solved)
    assert saved.bus[7:11, 7] == pytest.approx([1.07, 1.08, 1.08, 1.09])
    assert saved.bus[8:10, 5].tolist() == [0, 7]
    assert saved.other["shunts_off"].tolist() == [[9, 0, 19]]
    assert (saved.branch == case["branch"]).all()
