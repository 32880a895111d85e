"""Files are written whole or not at all."""

import errno
import os
import stat

import pytest

from formulations.errors import InputError
from formulations.files.atomic import write_whole

posix = pytest.mark.skipif(os.name != "posix", reason="needs modes, links and pipes")


def test_text_is_utf8_and_replaces_the_old_content(tmp_path):
    path = tmp_path / "plan.csv"
    write_whole(path, b"a much longer first version")
    write_whole(str(path), "Crème\r\n")
    assert path.read_bytes() == b"Cr\xc3\xa8me\r\n"
    assert list(tmp_path.iterdir()) == [path]


@posix
def test_a_new_file_follows_the_umask_and_an_old_one_keeps_its_mode(tmp_path):
    path = tmp_path / "plan.csv"
    before = os.umask(0o027)
    try:
        write_whole(path, "a")
        assert stat.S_IMODE(path.stat().st_mode) == 0o640
        path.chmod(0o664)
        write_whole(path, "b")
        assert stat.S_IMODE(path.stat().st_mode) == 0o664
    finally:
        os.umask(before)


@posix
def test_a_link_is_written_through(tmp_path):
    link = tmp_path / "link"
    link.symlink_to("target")
    write_whole(link, "new")
    assert link.is_symlink()
    assert (tmp_path / "target").read_text() == "new"


@posix
def test_a_pipe_is_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_whole(pipe, "plan")
    assert os.read(reader, 10) == b"plan"
    os.close(reader)


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent/plan.csv", "does not exist"), (".", "is a folder"), ("a\0b", "not a valid")],
)
def test_a_bad_place_is_an_input_error(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        write_whole(tmp_path / name, "a")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("fault", "raised"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt),
        (OSError(errno.ENOSPC, "No space left"), InputError),
        (PermissionError(), InputError),
    ],
)
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch, fault, raised):
    def fail(descriptor):
        raise fault

    path = tmp_path / "plan.csv"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        write_whole(path, "new")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]
