"""Under `run_control`, a saved net's controllers leave the solution alone."""

import pandapower as pp
import pytest
from pandapower.control import ContinuousTapControl, DiscreteTapControl, VmSetTapControl
from pandapower.control.basic_controller import Controller
from pandapower.control.controller.shunt_control import DiscreteShuntController
from pandapower.control.util.characteristic import Characteristic

import ropf
from tests.grids import solve
from tests.nets import TAP, feeder

pytestmark = pytest.mark.filterwarnings("ignore::ropf.errors.CaseWarning")


def compensating(net):
    driven = DiscreteTapControl.from_tap_step_percent(net, 0, 0.97)
    VmSetTapControl(net, driven.index, Characteristic(net, [0, 20], [0.96, 0.99]).index)


CONTROLS = {
    "a band": lambda net: DiscreteTapControl(net, 0, 0.96, 0.98),
    "a target": lambda net: ContinuousTapControl(net, 0, 0.97),
    "a target by the flow": compensating,
    "a shunt": lambda net: DiscreteShuntController(net, 0, 0.97, tol=0.005),
}


def controlled(control):
    net = feeder(tap_side="hv", tap_pos=1, **TAP)
    pp.create_shunt(net, 2, -1.0, step=1, max_step=4)
    control(net)
    return net


def positions_after_control(net):
    pp.runpp(net, numba=False, run_control=True)
    return net.trafo.tap_pos[0], net.shunt.step[0]


@pytest.mark.parametrize(("suffix", "load"), [(".json", pp.from_json), (".xlsx", pp.from_excel)])
@pytest.mark.parametrize("kind", CONTROLS)
def test_nothing_moves(tmp_path, kind, suffix, load):
    network = ropf.read_case(controlled(CONTROLS[kind]))
    result = solve(network, taps=True, objective="losses")
    ropf.save_case(network, result, tmp_path / f"saved{suffix}")
    saved, unset = load(str(tmp_path / f"saved{suffix}")), controlled(CONTROLS[kind])
    advice = unset.trafo.loc[0, "tap_pos"], unset.shunt.loc[0, "step"] = saved.trafo.tap_pos[0], saved.shunt.step[0]
    assert advice == (-3, 4)
    assert positions_after_control(saved) == advice != positions_after_control(unset)
    assert saved.res_line.pl_mw[0] + saved.res_trafo.pl_mw[0] == pytest.approx(result.losses_mw, abs=1e-6)


def test_a_band_that_holds_the_solution_is_kept_and_an_unknown_controller_is_named():
    net = controlled(lambda net: (DiscreteTapControl(net, 0, 0.9, 1.1), Controller(net)))
    result = solve(ropf.read_case(net), taps=True, objective="losses")
    with pytest.warns(ropf.CaseWarning, match="cannot set may move the net .*: element controller 1$"):
        ropf.apply_result(net, result)
    assert (net.controller.object[0].vm_lower_pu, net.controller.object[0].vm_upper_pu) == (0.9, 1.1)
