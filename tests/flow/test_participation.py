import pytest
from pytest import approx

import ropf
from ropf.flow.solver import PowerFlow

pandapower = pytest.importorskip("pandapower")


def feeder(**external_grid):
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 4, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pandapower.create_lines(net, [0, 1, 2], [1, 2, 3], 20, "149-AL1/24-ST1A 110.0")
    pandapower.create_ext_grid(net, 0, 1.02, **external_grid)
    pandapower.create_load(net, 1, 40, 10)
    return net


@pytest.mark.parametrize("limits", [{}, {"min_p_mw": -100, "max_p_mw": 100}])
@pytest.mark.parametrize("own", [{}, {"min_p_mw": 0, "max_p_mw": 50}])
@pytest.mark.parametrize("bus", [0, 2])
def test_beside_an_external_grid_a_unit_keeps_its_schedule_as_in_runpp(bus, own, limits):
    net = feeder(**limits)
    pandapower.create_gen(net, bus, 10, 1.02, **own)
    solution = PowerFlow(ropf.read_case(net)).solve()
    pandapower.runpp(net, numba=False)
    assert solution.pg * net.sn_mva == approx([net.res_ext_grid.p_mw[0], 10])


def test_two_external_grids_take_equal_parts():
    net = feeder()
    pandapower.create_ext_grid(net, 3, 1.02)
    pandapower.create_gen(net, 2, 10, 1.02)
    first, second, unit = PowerFlow(ropf.read_case(net)).solve().pg * net.sn_mva
    assert first == approx(second) and first > 15 and unit == approx(10)
