"""DC lines, against sums by hand and the state that PSS/E solved for its own sample case."""

# Fields read best as keywords.
# ruff: noqa: C408

import copy
import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.raw_readers import ours, stored_state
from ropf.io import locate_case, write_state
from tests.io.psse.raw_files import grid, read, said

COMMUTATED = [
    dict(NAME="POLE", MDC=1, RDC=10.0, SETVL=20.1, VSCHD=200.0),
    dict(IP=102, NB=2, ANMX=30.0, ANMN=5.0, XC=8.0, EBAS=230.0, TR=0.34),
    dict(IP=201, NB=2, ANMX=18.0, ANMN=18.0, EBAS=110.0, TR=0.72),
]
SOURCED = [
    dict(NAME="VSC", RDC=10.0),
    dict(IBUS=7, TYPE=2, DCSET=9.8, ALOSS=50.0, BLOSS=0.5, SMAX=50.0, MAXQ=30.0, MINQ=-20.0),
    dict(IBUS=103, TYPE=1, DCSET=100.0, ALOSS=20.0, MINLOSS=80.0, MAXQ=15.0, MINQ=-10.0),
]


def changed(record, line, **fields):
    record = copy.deepcopy(record)
    record[line] |= fields
    return record


@pytest.mark.parametrize(
    "fields", [{}, dict(SETVL=-20.0), dict(MDC=2, SETVL=100.0), dict(VSCHD=201.0, RCOMP=10.0)], ids=str
)
def test_each_way_to_order_100_amperes_gives_the_same_line(network_of, fields):
    (link,) = network_of(grid(two_terminal_DC=[changed(COMMUTATED, 0, **fields)])).links
    assert (link.id, link.buses) == ("POLE", (1, 4))
    assert (link.pmin, link.p, link.pmax, link.loss) == pytest.approx((0.201, 0.201, 0.201, 0.001))
    # Without overlap, the power factor is the cosine of the extinction angle.
    assert link.qmin[1] == link.qmax[1] == pytest.approx(-0.2 * math.tan(math.radians(18)))


def test_a_converter_balances_its_bus_in_the_case_that_psse_solved():
    network = read(locate_case("case9").parents[1] / "lib" / "t" / "t_psse_case3.raw")
    model, state = ours(network), stored_state(network)
    voltage = (state.vm * np.exp(1j * state.va))[: len(model.numbers)]
    needed = voltage * np.conj(model.admittance @ voltage) + model.load - model.generation
    for link, end in ((1, 1), (2, 0)):
        assert needed[network.links[link].buses[end]] == pytest.approx(state.link_power[link, end], rel=2e-3)


def test_a_vsc_line_has_its_losses_and_a_box_within_its_rating(network_of):
    # 100 A arrive at 99 kV, and the converter takes 50 + 50 kW of that. The other loses its least, 80 kW.
    (link,) = network_of(grid(VSC_DC=[SOURCED])).links
    assert (link.buses, link.qmin, link.qmax) == ((2, 3), (-0.1, -0.2), (0.15, 0.3))
    assert (link.p, link.loss, link.loss + link.loss_rate * link.p) == pytest.approx((0.1008, 0.0013, 0.0028))
    assert link.pmin == 0
    assert link.pmax * (1 - link.loss_rate) - link.loss == pytest.approx(0.4)


def test_a_vsc_line_runs_in_the_direction_of_its_schedule(network_of):
    (link,) = network_of(grid(VSC_DC=[changed(SOURCED, 1, DCSET=-10.2)])).links
    assert (link.buses, link.pmin, link.pmax) == ((3, 2), 0, pytest.approx(0.4))
    assert (link.p, link.loss + link.loss_rate * link.p) == pytest.approx((0.102, 0.0028))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (dict(TYPE=1), "one converter of TYPE 1"),
        (dict(MINLOSS=-9e3, ALOSS=-9e3), "more power than it takes"),
        (dict(DCSET=900.0), "cannot carry its schedule"),
    ],
)
def test_a_line_that_cannot_work_is_named_with_the_cause(network_of, fields, cause):
    network = network_of(grid(VSC_DC=[changed(SOURCED, 1, **fields)]))
    assert network.links == ()
    assert cause in said(network, "left out: DC line VSC in line")


def test_a_saved_line_draws_what_the_solution_has(network_of, tmp_path):
    network = network_of(grid(two_terminal_DC=[COMMUTATED], VSC_DC=[SOURCED]))
    state = stored_state(network)
    power = state.link_power.copy()
    power[1] = -0.21 + 0.05j, 0.2 + 0.1j
    write_state(replace(state, vm=state.vm + 0.04, link_power=power), tmp_path / "out.raw")
    again = read(tmp_path / "out.raw")
    assert again.links[0].q == pytest.approx(network.links[0].q, abs=1e-8)
    assert stored_state(again).link_power[1, 1].real == pytest.approx(0.2)
    assert "\n7, 2, 1, 20.0, 1.03, " in (tmp_path / "out.raw").read_text(encoding="utf-8")


def test_the_lines_that_pypowsybl_writes_carry_what_they_did(tmp_path):
    source = pytest.importorskip("pypowsybl").network.create_four_substations_node_breaker_network()
    source.save(str(tmp_path / "out.raw"), "PSS/E")
    commutated, sourced = stored_state(read(tmp_path / "out.raw")).link_power * 100
    # 80 MW at a power factor of 0.6; and 10 MW less two stations' 1.1%, with 120 MVAr at the far end.
    assert commutated[0] == pytest.approx(-80 - 80j * 4 / 3)
    assert (sourced[0].real, sourced[1]) == pytest.approx((-10, 10 * 0.989**2 + 120j), rel=1e-4)
