from dataclasses import replace

import numpy as np

from ropf.network.fusing import select
from tests.network.test_fusing import grid


def test_a_status_follows_its_branch_and_counts_only_once_one_is_open():
    network, closed = grid(0.01), np.arange(6) != 4
    assert network.branches.closed.tolist() == [True] * 6
    assert "open branches" not in network.features()
    opened = replace(network, branches=replace(network.branches, closed=closed))
    assert opened.fingerprint() != network.fingerprint()
    assert select(opened.branches, np.array([4, 0])).closed.tolist() == [False, True]
