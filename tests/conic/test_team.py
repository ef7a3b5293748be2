"""Threads that share work."""

import threading

import numpy as np
import pytest

from ropf.conic.team import Team


def test_each_member_has_its_own_thread_and_the_callers_error_state():
    with np.errstate(over="raise"):
        found = Team(3).run(lambda k: (k, threading.get_ident(), np.geterr()["over"]))
    assert [(k, state) for k, _, state in found] == [(0, "raise"), (1, "raise"), (2, "raise")]
    assert len({thread for _, thread, _ in found}) == 3


@pytest.mark.parametrize("failing", [0, 1])
def test_an_error_in_any_member_reaches_the_caller_and_the_team_works_on(failing):
    team = Team(2)
    with pytest.raises(ZeroDivisionError):
        team.run(lambda k: 1 / (k - failing))
    assert team.run(lambda k: k) == [0, 1]


def test_the_threads_end_with_their_team():
    other = Team(2).run(lambda _: threading.current_thread())[1]
    other.join(30)
    assert not other.is_alive()
