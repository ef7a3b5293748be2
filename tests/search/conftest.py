import pytest

from ropf.bnb.tasks import Inline


@pytest.fixture
def no_workers(monkeypatch):
    """Local solves run in this process, which spares a tiny solve the start of a worker."""
    monkeypatch.setattr("ropf.workers.executors.ProcessPool", lambda size: Inline())
