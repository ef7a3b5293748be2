"""The first seeds of `benchmarks.random_raws`."""

import pytest

from benchmarks import random_raws
from benchmarks.seeds import AGREEMENT_PU

pytest.importorskip("pypowsybl")


@pytest.mark.parametrize("seed", range(9))
def test_open_load_flow_with_its_controls_confirms_a_random_saved_grid(seed, tmp_path):
    assert random_raws.round_trip(seed, tmp_path) < AGREEMENT_PU


def test_devices_move_if_their_bands_are_left_as_they_were(tmp_path, monkeypatch):
    monkeypatch.setattr("ropf.io.psse.bands._centre", lambda *_: None)
    assert random_raws.round_trip(0, tmp_path) == float("inf")
