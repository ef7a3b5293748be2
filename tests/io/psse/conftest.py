import pytest

from tests.io.psse.raw_files import read, text


@pytest.fixture
def network_of(saved):
    """Reads a case, or the text or bytes of a file."""

    def build(case, version=33, **options):
        return read(saved(text(case, version) if isinstance(case, dict) else case, "grid.raw"), **options)

    return build
