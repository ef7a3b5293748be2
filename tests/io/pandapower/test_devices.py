"""Banks and tap changers, read from a net and set in it. pandapower's power flow judges each position."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from ropf.errors import InputError
from ropf.io import read_case
from ropf.io.matpower.convert import present_state
from ropf.io.pandapower import apply_state, check_write
from ropf.network import Bank, TapChanger
from tests.nets import TAP, feeder, flow, imbalance, with_three_windings

pytestmark = pytest.mark.filterwarnings("ignore::ropf.errors.CaseWarning")


def set_and_balance(net, network, banks=(), taps=()):
    """Set the positions in the net, and return what its power flow leaves unbalanced in the network."""
    state = present_state(network)
    banks, taps = list(banks or state.bank_position), list(taps or state.tap_position)
    apply_state(net, replace(state, bank_position=np.array(banks, int), tap_position=np.array(taps, int)))
    return imbalance(network, flow(net), banks, taps)


def tabled(net, **columns):
    steps = {"step": [-1, 0, 1], "voltage_ratio": [0.97, 1.0, 1.02], "angle_deg": 0.0, "vk_percent": 12.0}
    net["trafo_characteristic_table"] = pd.DataFrame({"id_characteristic": 5, "vkr_percent": 0.3} | steps | columns)
    net.trafo["id_characteristic_table"], net.trafo["tap_dependency_table"] = 5, True
    return net


def test_each_shunt_is_a_bank_from_step_zero_to_its_last():
    net = feeder()
    pp.create_shunt(net, 2, q_mvar=-1, p_mw=0.01, step=0, max_step=3)
    pp.create_shunt(net, 2, q_mvar=2, vn_kv=40)
    network = read_case(net)
    first, second = network.banks
    assert (first.steps, first.initial, second.steps, second.initial) == ((0, 1, 2, 3), 0, (0, 1), 1)
    assert first.admittances + second.admittances == pytest.approx([0, 0.01 + 1j, 0.02 + 2j, 0.03 + 3j, 0, -0.5j])
    assert set_and_balance(net, network, banks=[2, 0]) < 1e-8
    assert net.shunt.step.tolist() == [2, 0]


def test_a_step_beyond_the_last_is_a_position_too():
    net = feeder()
    pp.create_shunt(net, 2, q_mvar=-1, step=3, max_step=1)
    (bank,) = read_case(net).banks
    assert (bank.steps, bank.initial) == ((0, 1, 3), 2)


@pytest.mark.parametrize("position", [0, 2])
def test_a_shunt_with_a_characteristic_has_the_listed_steps_and_can_be_off(position):
    net = feeder()
    pp.create_shunt(net, 2, q_mvar=-9, max_step=2, step_dependency_table=True, id_characteristic_table=4)
    steps = {"id_characteristic": 4, "step": [1, 2], "q_mvar": [-1.0, -3.5], "p_mw": 0.0}
    net["shunt_characteristic_table"] = pd.DataFrame(steps)
    network = read_case(net)
    assert network.banks[0].admittances == (0, 1j, 3.5j)
    assert set_and_balance(net, network, banks=[position]) < 1e-8


@pytest.mark.parametrize(("side", "percent"), [("hv", 1.5), ("lv", 1.5), ("lv", -2)])
def test_a_tap_changer_moves_as_in_the_power_flow(side, percent):
    net = feeder(30, tap_side=side, tap_pos=3, shift_degree=150, **TAP | {"tap_step_percent": percent})
    net.trafo["vn_lv_kv"] = 21.0
    network = read_case(net)
    (changer,) = network.taps
    assert (changer.side, sorted(changer.steps)) == ({"hv": "from", "lv": "to"}[side], list(range(-3, 5)))
    assert changer.steps[changer.initial] == 3
    assert list(changer.ratios) == sorted(changer.ratios)
    assert set_and_balance(net, network, taps=[changer.steps.index(-2)]) < 1e-8
    assert net.trafo.tap_pos[0] == -2


@pytest.mark.parametrize("side", ["hv", "mv", "lv"])
@pytest.mark.parametrize("at_star", [False, True])
def test_a_tap_changer_of_three_windings_moves_as_in_the_power_flow(side, at_star):
    net = with_three_windings(feeder(), tap_side=side, tap_at_star_point=at_star, tap_pos=3, tap_step_degree=0.0)
    network = read_case(net)
    (changer,) = network.taps
    assert network.branches.id[changer.branch] == f"trafo3w 0 {side}"
    assert set_and_balance(net, network, taps=[changer.steps.index(-4)]) < 1e-8


def test_a_characteristic_of_ratios_alone_gives_the_positions():
    net = tabled(feeder(tap_side="lv", tap_pos=1, **TAP))
    network = read_case(net)
    assert network.taps[0].steps == (-1, 0, 1)
    assert set_and_balance(net, network, taps=[0]) < 1e-8


@pytest.mark.parametrize(
    "make",
    [
        lambda: feeder(tap_side="hv", tap_pos=3, **TAP | {"tap_changer_type": None}),
        lambda: with_three_windings(feeder(), tap_at_star_point=True, tap_pos=3, tap_step_degree=np.nan),
    ],
)
def test_a_changer_that_the_power_flow_ignores_starts_at_neutral_and_is_made_to_count(make):
    net = make()
    network = read_case(net)
    assert any("runpp ignores the tap_pos" in warning for warning in network.warnings)
    assert set_and_balance(net, network) < 1e-8
    assert set_and_balance(net, network, taps=[network.taps[0].steps.index(3)]) < 1e-8


@pytest.mark.parametrize(
    ("columns", "table", "cause"),
    [
        ({"tap_step_degree": 60}, None, "shifts the phase"),
        ({"tap_changer_type": "Ideal"}, None, "shifts the phase"),
        ({"tap_min": 5}, None, "wrong way round"),
        ({"tap_max": 5000}, None, "limit is 1,000"),
        ({"tap_max": np.nan}, None, "lacks tap_min, tap_max"),
        ({"tap_min": -70}, None, "no ratio above zero"),
        ({}, {"vk_percent": [11.0, 12.0, 13.0]}, "impedance depends"),
        ({}, {"angle_deg": [-1.0, 0.0, 1.0]}, "shifts the phase"),
    ],
)
def test_a_changer_that_cannot_move_stays_with_a_warning(columns, table, cause):
    net = feeder(tap_side="hv", tap_pos=-1, **TAP | columns)
    network = read_case(tabled(net, **table) if table else net)
    assert not network.taps
    assert any(cause in warning and "trafo 0" in warning for warning in network.warnings)
    assert imbalance(network, flow(net)) < 1e-8


def test_a_ratio_without_a_range_is_fixed_and_needs_no_warning():
    network = read_case(feeder(tap_side="hv", tap_pos=3, **TAP | {"tap_min": np.nan, "tap_max": np.nan}))
    assert (network.taps, network.warnings, network.branches.tap[1]) == ((), (), pytest.approx(1.03))


@pytest.mark.parametrize("declared", [{}, {"tap_side": "lv", "tap_pos": 3, **TAP}])
def test_devices_that_the_net_does_not_declare_are_added_to_it(declared):
    net = feeder(30, **declared)
    pp.create_shunt(net, 2, q_mvar=-1)
    network = read_case(net)
    taps = (TapChanger(1, "from", (0.9625, network.branches.tap[1]), 1, (0, 1)),)
    network = replace(network, taps=taps, banks=(Bank(2, (0j, 1j, 2.5j), 1, (0, 1, 2)),))
    assert set_and_balance(net, network, banks=[2], taps=[0]) < 1e-8
    assert net.shunt[["q_mvar", "in_service"]].to_numpy().tolist() == [[-1, False], [-2.5, True]]


def test_a_tap_changer_on_a_line_is_refused_and_nothing_is_changed():
    net = feeder()
    network = replace(read_case(net), taps=(TapChanger(0, "from", (0.95, 1), 1, (0, 1)),))
    with pytest.raises(InputError, match="new tap changer on line 0"):
        check_write(network, "net.json")
    with pytest.raises(InputError, match="new tap changer on line 0"):
        apply_state(net, replace(present_state(network), vm=np.ones(3), tap_position=np.array([0])))
    assert net.ext_grid.vm_pu[0] == 1.02


def test_a_scaled_network_is_set_with_all_of_its_load_scaled():
    net = feeder()
    pp.create_load(net, 1, 2, 1, const_z_p_percent=40, const_z_q_percent=100)
    pp.create_sgen(net, 2, 1, 3, max_q_mvar=2, scaling=0.5)
    pp.create_ward(net, 2, 0.1, 0.2, 0.3, -0.4)
    pp.create_motor(net, 2, 0.5, 0.9)
    pp.create_asymmetric_load(net, 2, 0.1, 0.2, 0.3)
    assert set_and_balance(net, read_case(net).with_load_scale(1.5).with_load_scale(0.8)) < 1e-6
    assert net.load.scaling.tolist() == pytest.approx([1.2, 1.2])
    assert net.shunt.empty
