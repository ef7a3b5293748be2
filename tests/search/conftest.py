import pytest

from ropf.bnb.tasks import Inline


@pytest.fixture
def no_workers(monkeypatch):
    """Local solves run in this process, which spares a tiny solve the start of a worker."""
    monkeypatch.setattr("ropf.workers.executors.ProcessPool", lambda size: Inline())


@pytest.fixture
def no_proof_from_the_point(monkeypatch):
    """The roots go to the relaxation, even where a local solution's multipliers would close them."""
    monkeypatch.setattr("ropf.search.from_point.PointBounds.solve", lambda self: None)
