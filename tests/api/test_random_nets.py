"""The first seeds of `benchmarks.random_nets`."""

import pytest

from benchmarks.random_nets import round_trip
from benchmarks.seeds import AGREEMENT_PU


@pytest.mark.parametrize("seed", range(3))
def test_runpp_with_its_controllers_confirms_a_random_net_saved_in_both_formats(seed, tmp_path):
    assert round_trip(seed, tmp_path) < AGREEMENT_PU
