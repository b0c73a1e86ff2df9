import os

import pytest

import betapoint as bp
from betapoint.files import writable, writing


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "kept.txt"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), writing(path) as file:
        file.write("new")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == ["kept.txt"]


def test_a_link_and_a_private_mode_survive(tmp_path):
    path, link = tmp_path / "private.txt", tmp_path / "link.txt"
    path.touch(0o600)
    link.symlink_to(path)
    with writing(link) as file:
        file.write("new")
    assert link.is_symlink()
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o600)


def test_refusals(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, cause in ("no/file", "does not exist"), ("", "a folder"), ("pipe", "not a plain"):
        with pytest.raises(bp.ProblemError, match=f"cannot be written: .*{cause}"):
            writable(tmp_path / name)
    with pytest.raises(bp.ProblemError, match="path of a file"):
        writable(3)
