"""Among settings that are equally good, the advice has the fewest moves."""

from pathlib import Path

import numpy as np
import pytest

import ropf

pytestmark = pytest.mark.usefixtures("no_workers")


def feeder():
    """A load at bus 3 that 40 MVAr would suit. Bus 4 is so close to it that a shunt acts the same at both."""
    loads = {1: (0, 0), 2: (0, 0), 3: (50, 40), 4: (0, 0)}
    bus = [[k, 3 if k == 1 else 1, *loads[k], 0, 0, 1, 1, 0, 220, 1, 1.05, 0.9] for k in loads]
    lines = [(1, 2, 0.02, 0.1), (2, 3, 0.002, 0.02), (3, 4, 0.0, 1e-5)]
    return ropf.read_case(
        {
            "baseMVA": 100.0,
            "bus": np.array(bus, dtype=float),
            "gen": np.array([[1, 50, 0, 100, -100, 1, 100, 1, 200, 0]], dtype=float),
            "branch": np.array([[*line, 0, 0, 0, 0, 0, 0, 1, -360, 360] for line in lines], dtype=float),
            "gencost": np.array([[2, 0, 0, 2, 1, 0]], dtype=float),
        }
    )


def advised_from(banks):
    """Each bank is (bus, low, high, step, MVAr in the given start). Returns that start and the advice made of it."""
    network = feeder()
    rows = [{"kind": "shunt", "at": at, "low": low, "high": high, "step": step} for at, low, high, step, _ in banks]
    moved = [row | {"now": bank[-1]} for row, bank in zip(rows, banks, strict=True)]
    start = ropf.solve(network, ropf.MaxMoves(0), devices=moved, threads=1)
    return start, ropf.solve(network, devices=[row | {"now": 0} for row in rows], known=start, threads=1)


@pytest.mark.parametrize(
    ("banks", "moves"),
    [
        ([(3, 0, 100, 100, 100), (3, -100, 0, 100, -100)], []),
        ([(3, 0, 200, 200, 200), (3, -90, 0, 90, -90), (3, -110, 0, 110, -110)], []),
        ([(3, 0, 120, 40, 120), (3, -80, 0, 80, -80)], [40]),
        ([(3, 0, 40, 20, 20), (3, 0, 20, 20, 20)], [40]),
        ([(3, 0, 100, 100, 100), (4, -100, 0, 100, -100)], []),
    ],
    ids=["a pair", "three", "a pair in part", "one for two", "at two buses"],
)
def test_moves_that_cancel_are_undone(banks, moves):
    start, result = advised_from(banks)
    assert [row["b_mvar"] for row in result.shunts if row["b_mvar"]] == pytest.approx(moves)
    assert result.objective == pytest.approx(start.objective, rel=1e-6)


@pytest.mark.filterwarnings("ignore:the case has no costs")
@pytest.mark.parametrize("objective", ["generation", "losses"])
def test_a_capacitor_and_a_reactor_at_one_bus_are_not_stepped_against_each_other(objective):
    network = ropf.read_case(Path(__file__).parent / "data" / "cancelling_banks.raw")
    result = ropf.solve(network, taps=True, objective=objective, threads=1)
    assert result.shunts.column("b_mvar").tolist() == [50, -50]
    assert result.status == "optimal" and result.losses_mw == pytest.approx(0.521719, abs=1e-6)
