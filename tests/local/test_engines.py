"""Whole solves on each build of Ipopt. Most platforms have only pounce."""

from unittest.mock import Mock

import pytest

import ropf
from ropf.local.engines import NeedsIpoptError
from ropf.local.ipopt import default_engine
from ropf.workers.pool import ProcessPool


@pytest.fixture(autouse=True)
def chosen(engine, monkeypatch):
    monkeypatch.setenv("ROPF_IPOPT", engine)
    # As if our own method had failed, so that the solves go to Ipopt in a worker.
    monkeypatch.setattr("ropf.search.local_solves.end_if_cancelled", Mock(side_effect=NeedsIpoptError))


def test_the_choice_reaches_the_workers(engine):
    with ProcessPool(1) as pool:
        assert pool.submit(default_engine).result(60) == engine


# The costs are those of MATPOWER's runopf.
@pytest.mark.parametrize(("case", "cost"), [("case9", 5296.69), ("case30", 576.89), ("case118", 129660.70)])
def test_a_solve_proves_matpowers_optimum(case, cost, capfd):
    result = ropf.solve(ropf.read_case(case), ropf.FixedShunts(), threads=1, time_limit=300)
    assert result.status == "optimal" and result.objective == pytest.approx(cost, rel=1e-5)
    # A cold start makes up for a solve that was refused, so only the engine's complaint shows it.
    assert capfd.readouterr().err == ""


def test_a_search_over_shunts_proves_its_gap():
    result = ropf.solve(ropf.read_case("case57"), ropf.MaxShunts(1), gap=1e-5, threads=1, time_limit=300)
    assert result.status == "optimal" and result.nodes > 1
