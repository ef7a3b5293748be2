import importlib.util

import pytest


@pytest.fixture(params=["ipyopt", "pounce"])
def engine(request):
    if not importlib.util.find_spec(request.param):
        pytest.skip(f"{request.param} has no wheel for this platform")
    return request.param
