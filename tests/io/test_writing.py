"""Output files are replaced whole or not at all."""

import errno
import os
import stat
import subprocess
import sys
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from ropf.errors import InputError
from ropf.io import check_writable, replacing, write_atomically

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")


@pytest.mark.parametrize(
    ("failure", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(saved, failure, raised):
    path = saved("old", "result.json")
    with pytest.raises(raised), replacing(path) as temporary:
        assert temporary.suffix == ".json"
        temporary.write_text("half")
        raise failure
    assert path.read_text() == "old"
    assert list(path.parent.iterdir()) == [path]


@posix
def test_a_link_stays_a_link_and_its_target_keeps_its_mode(saved, tmp_path):
    target, link = saved("old", "target"), tmp_path / "link"
    target.chmod(0o640)
    link.symlink_to("target")
    write_atomically(link, "né")
    assert link.is_symlink()
    assert (target.read_bytes(), stat.S_IMODE(target.stat().st_mode)) == (b"n\xc3\xa9", 0o640)


def test_a_new_file_has_the_usual_mode_and_may_have_a_long_name(saved, tmp_path):
    path = tmp_path / ("x" * 250)
    write_atomically(path, b"new")
    assert path.stat().st_mode == saved("").stat().st_mode


@posix
def test_a_pipe_receives_the_data_and_stays_a_pipe(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    check_writable(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_atomically(pipe, "data")
        assert reader.read() == b"data"
    assert pipe.is_fifo()


@posix
def test_standard_output_keeps_its_order_when_it_is_a_file(tmp_path):
    code = "import ropf.io; print('a'); ropf.io.write_atomically('/dev/stdout', 'b\\n'); print('c')"
    with (tmp_path / "log").open("w") as log:
        subprocess.run([sys.executable, "-c", code], stdout=log, check=True)
    assert (tmp_path / "log").read_text() == "a\nb\nc\n"


@pytest.mark.parametrize("write", [check_writable, lambda path: write_atomically(path, "new")])
@pytest.mark.parametrize(
    ("name", "cause"),
    [("missing/a", "does not exist"), (".", "names a folder"), ("new/", "names a folder"), ("file/a", "")],
)
def test_an_impossible_target_is_an_input_error(saved, tmp_path, write, name, cause):
    saved("old", "file")
    with pytest.raises(InputError, match=f"cannot write .*{cause}"):
        write(f"{tmp_path}/{name}")


def test_a_read_only_file_is_not_replaced(saved, monkeypatch):
    path = saved("old")
    # A mode of 0o444 would not stop a test that runs as root.
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(InputError, match="read-only"):
        write_atomically(path, "new")
    assert path.read_text() == "old"


def test_checking_creates_and_changes_nothing(saved, tmp_path):
    path = saved("old")
    check_writable(path)
    check_writable(tmp_path / "new")
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


@pytest.mark.parametrize("refusals", [2, 99])
def test_on_windows_a_file_that_is_open_elsewhere_is_waited_for_a_while(refusals, tmp_path, monkeypatch):
    path, rename, left = tmp_path / "held.txt", os.replace, iter(range(refusals))
    path.write_text("old")

    def refusing(*names):
        if next(left, None) is not None:
            raise PermissionError(13, "Access is denied")
        rename(*names)

    monkeypatch.setattr("ropf.io.writing.sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr("time.sleep", lambda _: None)
    monkeypatch.setattr(os, "replace", refusing)
    with nullcontext() if refusals == 2 else pytest.raises(InputError, match="another program has the file open"):
        write_atomically(path, "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["new" if refusals == 2 else "old"]
