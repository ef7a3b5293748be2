import pytest

from ropf.io.matpower import read_tables

THREE_BUSES = """\
function mpc = three
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
\t10\t3\t0\t0\t0\t0\t1\t1\t0\t230\t1\t1.1\t0.9;
\t7\t2\t50\t-20\t0\t0\t1\t1\t0\t230\t1\t1.1\t0.9;
\t30\t1\t90.5\t30\t1\t19\t1\t1\t0\t230\t1\t1.05\t0.95;
];
mpc.gen = [
\t10\t80\t0\tInf\t-Inf\t1\t100\t1\t250\t10;
\t7\t60\t0\t300\t-300\t1\t100\t1\t300\t0;
];
mpc.branch = [
\t10\t7\t0.01\t0.085\t0.176\t250\t0\t0\t0\t0\t1\t-360\t360;
\t7\t30\t0.017\t0.092\t0.158\t0\t0\t0\t0.98\t3\t1\t-30\t30;
];
mpc.gencost = [
\t2\t0\t0\t3\t0.11\t5\t150\t0;
\t1\t0\t0\t2\t0\t0\t300\t900;
];
mpc.bus_name = {
\t'Genève';
\t'50% [tap]; it''s';
\t'c';
};
"""


@pytest.fixture(scope="session")
def case_text():
    return THREE_BUSES


@pytest.fixture
def saved(tmp_path):
    """Saves text or bytes and returns the path."""

    def save(contents, name="three.m"):
        path = tmp_path / name
        path.unlink(missing_ok=True)  # overwriting makes some file systems wait for the disk
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return path

    return save


@pytest.fixture
def tables(case_text, saved):
    return read_tables(saved(case_text))


@pytest.fixture(scope="session")
def assert_same_tables():
    def plain(value):
        """Nested lists of text, so that NaN equals NaN and every digit counts."""
        if isinstance(value, dict):
            return {name: plain(item) for name, item in value.items()}
        if hasattr(value, "flat") and value.ndim:
            return value.shape, value.dtype.kind, [plain(item) for item in value.flat]
        return value if value is None or isinstance(value, str) else float(value).hex()

    def check(first, second):
        for field in ("base_mva", "bus", "gen", "branch", "gencost", "other"):
            assert plain(getattr(first, field)) == plain(getattr(second, field)), field

    return check
