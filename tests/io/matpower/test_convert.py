"""A network from any source, saved as a MATPOWER case. PYPOWER's power flow is the judge."""

from dataclasses import replace

import numpy as np
import pytest
from pypower.api import ppoption, runpf

from ropf.io import read_case, write_state
from ropf.io.matpower import build_network, read_tables, solved_tables
from ropf.io.matpower.convert import present_state, tables_of
from ropf.network import Bank, Link, Source, State, TapChanger

LINK = Link(1, (0, 2), 0.2, 0, 1, 0.01, 0.02, (0, 0), (-1, -1), (1, 1), id="cable")


@pytest.fixture
def state(tables):
    """Chosen voltages on a grid with every extra. The loads are what Kirchhoff's law then leaves."""
    network = build_network(tables)
    extras = {"y_from": [0.01 - 0.02j, 0], "y_to": [0.03j, 0.02], "y_terminal": [0.004, 0.005 - 0.01j]}
    branches = replace(network.branches, id=("a", "b"), to_tap=np.array([1.03, 1]), to_rate=np.array([2, 3]), **extras)
    taps = (TapChanger(0, "to", (0.97, 1.03), 1, (1, 2)), TapChanger(1, "from", (0.98, 1.01), 0, (1, 2)))
    banks = (Bank(1, (0j, 0.1j, 0.2j), 0, (0, 1, 2)), *network.banks)
    v = np.array([1.02, 1.04, 0.99]) * np.exp(-1j * np.array([0, 0.03, 0.12]))
    output, ends = np.array([0.8 + 0.1j, 0.6 - 0.2j]), np.array([[-0.3 + 0.05j, 0.284 - 0.07j]])

    load = np.array([output[0] + ends[0, 0], output[1] + 0.2j * abs(v[1]) ** 2, ends[0, 1]])
    for k, (tap, to_tap) in enumerate([(1, 0.97), (1.01 * np.exp(1j * branches.shift[1]), 1)]):
        near, far, z, charging = v[k] / tap, v[k + 1] / to_tap, branches.r[k] + 1j * branches.x[k], 0.5j * branches.b[k]
        load[k] -= near * np.conj((near - far) / z + (charging + branches.y_from[k]) * near)
        load[k] -= v[k] * np.conj(branches.y_terminal[k] * v[k])
        load[k + 1] -= far * np.conj((far - near) / z + (charging + branches.y_to[k]) * far)
    buses = replace(network.buses, pd=load.real, qd=load.imag, id=("N1", "=N2", "N3"))
    network = replace(network, buses=buses, branches=branches, banks=banks, taps=taps, links=(LINK,), source=Source())
    return State(network, abs(v), np.angle(v), output.real, output.imag, np.array([2, 0]), np.array([0, 1]), ends)


@pytest.mark.parametrize("name", ["solved.m", "solved.mat"])
def test_a_power_flow_on_the_saved_case_reproduces_the_state(state, tmp_path, name):
    write_state(state, tmp_path / name)
    saved = read_tables(tmp_path / name)
    case = {table: getattr(saved, table).copy() for table in ("bus", "gen", "branch")}
    case["bus"][:, 7:9] = 1, 0
    case["gen"][:, 3:5] = np.clip(case["gen"][:, 3:5], -1e4, 1e4)
    flow, converged = runpf(case | {"version": "2", "baseMVA": 100.0}, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11))
    assert converged
    np.testing.assert_allclose(flow["bus"][:, 7:9], np.c_[state.vm, np.degrees(state.va)], atol=1e-9)
    np.testing.assert_allclose(flow["gen"][:, 1], [80, 60, -30, 28.4], atol=1e-7)
    at_buses = np.array([[1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
    np.testing.assert_allclose(at_buses @ flow["gen"][:, 2], [15, -20, -7], atol=1e-7)


@pytest.mark.filterwarnings("ignore::ropf.errors.CaseWarning")
def test_ids_ratings_and_the_shunts_that_are_off_are_kept(state, tmp_path):
    write_state(state, tmp_path / "solved.m")
    saved = read_case(tmp_path / "solved.m").tables
    assert saved.other["bus_id"].ravel().tolist() == ["N1", "=N2", "N3"]
    assert saved.other["gen_id"].ravel().tolist() == ["", "", "cable (from)", "cable (to)"]
    assert saved.other["branch_id"].ravel().tolist() == ["a", "b"]
    assert saved.other["shunts_off"].tolist() == [[30, 1, 19]]
    assert saved.branch[:, 5].tolist() == [200, 300]


def test_a_case_that_is_converted_states_the_same_problem(tables):
    branch = tables.branch.copy()
    branch[1, 11] = -400
    network = build_network(replace(tables, branch=branch))
    again = tables_of(present_state(network))
    np.testing.assert_allclose(again.bus[:, [0, 2, 3, 4, 5, 11, 12]], tables.bus[:, [0, 2, 3, 4, 5, 11, 12]])
    np.testing.assert_allclose(again.gen[:, :10], tables.gen)
    np.testing.assert_allclose(again.branch[:, :11], tables.branch[:, :11])
    np.testing.assert_allclose(again.gencost, tables.gencost)
    assert build_network(again).branches.angle_min.tolist() == [-np.inf, -np.inf]


def test_a_reference_without_a_unit_is_given_an_idle_one(tables):
    network = replace(build_network(tables), references=np.array([2]))
    assert tables_of(present_state(network)).gen[2, [0, 1, 3, 4, 8, 9]].tolist() == [30, 0, 0, 0, 0, 0]


def test_a_cases_own_dc_lines_take_the_solved_flows(tables):
    dcline = np.array([[10, 30, 1, 20, 0, 0, 0, 1, 1, 0, 100, -100, 100, -100, 100, 1, 0.02]])
    network = replace(build_network(replace(tables, other={"dcline": dcline})), links=(LINK,))
    state = replace(present_state(network), vm=np.array([1.02, 1, 0.99]), link_power=np.array([[-0.3 + 0.05j, 0.284]]))
    np.testing.assert_allclose(solved_tables(state).other["dcline"][0, 3:9], [30, 28.4, 5, 0, 1.02, 0.99])


def test_a_present_setting_that_is_not_the_files_is_written(tables):
    network = build_network(tables)
    buses = replace(network.buses, bs=np.array([0, 0, 0.1]))
    branches = replace(network.branches, tap=np.array([1, 1.05]))
    saved = solved_tables(present_state(replace(network, buses=buses, branches=branches, banks=())))
    assert (saved.bus[2, 5], saved.branch[:, 8].tolist()) == (10, [0, 1.05])
