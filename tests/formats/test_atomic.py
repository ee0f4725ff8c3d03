import errno
import os

import pytest

from isotrace.core.errors import InputError
from isotrace.formats.atomic import write_whole


def test_file_appears_only_at_the_end_with_ordinary_permissions(tmp_path):
    path, ordinary = tmp_path / "результат 1.tsv", tmp_path / "ordinary"
    ordinary.write_bytes(b"")
    with write_whole(path) as file:
        file.write(b"new")
        assert not path.exists()
    assert path.read_bytes() == b"new"
    assert path.stat().st_mode == ordinary.stat().st_mode
    assert set(tmp_path.iterdir()) == {path, ordinary}


@pytest.mark.parametrize(
    ("fault", "raised", "words"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt, None),
        (OSError(errno.ENOSPC, "No space"), InputError, "disk is full"),
        (OSError(errno.EIO, "Device fault"), InputError, "Device fault"),
    ],
)
def test_failure_leaves_the_old_file_and_no_draft(tmp_path, fault, raised, words):
    path = tmp_path / "table.tsv"
    path.write_bytes(b"old")
    with pytest.raises(raised, match=words), write_whole(path) as file:
        file.write(b"new")
        raise fault
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]


def test_file_locked_by_another_program(tmp_path, monkeypatch):
    def locked(*_):
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "replace", locked)
    with pytest.raises(InputError, match=r"table\.tsv.*Excel"), write_whole(tmp_path / "table.tsv"):
        pass
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("name", "words"), [("no/t.tsv", "does not exist"), (".", "is a folder")])
def test_unusable_target(tmp_path, name, words):
    with pytest.raises(InputError, match=words), write_whole(tmp_path / name):
        pass
