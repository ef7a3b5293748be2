"""A kind of control from outside the package is solved, verified, stored and reported like any other."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import ropf
from ropf.problem import posing
from ropf.problem.controls.controls import Device
from ropf.problem.controls.kind import Action, Kind
from ropf.problem.lifted import gather
from ropf.report import write_report
from tests.devices import equipped
from tests.grids import TIME_LIMIT, grid

BUSES, MOST, LEVELS = np.array([3, 4]), 0.3, np.linspace(0, 1, 4)


@dataclass(frozen=True, eq=False)
class Batteries(Kind):
    """Each gives a fixed reactive power in steps, whatever its voltage."""

    devices: list

    @classmethod
    def of(cls, network, scope):
        return cls([Device(("battery", bus), bus, LEVELS, 0, MOST) for bus in BUSES.tolist()])

    def state(self, model, placement):
        at = gather(BUSES + placement.place.buses.start, model.layout.buses)
        model.add_supply(1j * MOST * at @ model.layout.select(model.layout.u[placement.control]))

    def apply(self, network, ranks):
        return relieved(network, ranks)

    def describe(self, network, device, rank):
        bus, mvar = int(BUSES[device]), 100 * MOST * LEVELS[rank]
        return Action("battery", "turn up", f"B{device}", f"Battery {device}", bus, 0.0, mvar, "MVAr", (0, rank))


def relieved(network, ranks):
    qd = network.buses.qd - np.bincount(BUSES, MOST * LEVELS[list(ranks)], len(network.buses))
    return replace(network, buses=replace(network.buses, qd=qd))


@pytest.mark.parametrize("rules", [{}, {"set_points": "held", "limits": "soft"}], ids=["free", "held"])
def test_a_toy_kind_reaches_the_optimum_of_enumeration_and_the_report(monkeypatch, tmp_path, rules):
    network = equipped(grid(0), [])
    network = replace(network, buses=replace(network.buses, vmin=np.full(6, 0.85)))
    options = {"objective": "losses", "threads": 1, "time_limit": TIME_LIMIT, "switchable": [], **rules}
    settings = [(0, 0), *((rank, 0) for rank in (1, 2, 3)), *((0, rank) for rank in (1, 2, 3))]
    costs = {
        ranks: ropf.solve(relieved(network, ranks), ropf.GenMoves("case"), **options).objective for ranks in settings
    }
    best = min(costs, key=costs.get)

    monkeypatch.setattr(posing, "KINDS", [*posing.KINDS, Batteries])
    result = ropf.solve(network, ropf.GenMoves("case"), ropf.MaxMoves(1), **options)
    assert result.status == "optimal" and result.objective == pytest.approx(costs[best], rel=1e-4)
    (action,) = (row for row in result.actions if row["kind"] == "battery")
    assert (action["id"], action["to_position"]) == (f"B{np.argmax(best)}", max(best))
    assert action["worth"] == pytest.approx(costs[0, 0] - costs[best], rel=1e-3)

    result.save(tmp_path / "result.json")
    assert ropf.check(network, ropf.Result.load(tmp_path / "result.json")) == []
    assert "balance" in ropf.check(network, replace(result, actions=ropf.Table()))[0]
    write_report(result, tmp_path / "report.html")
    assert action["name"] in result.summary()
    assert action["name"] in (tmp_path / "report.html").read_text()
