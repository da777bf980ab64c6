import os

import pytest

from smpsym.files import write_file


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "paper.tex").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"paper\.tex"):
        write_file(path, "new")
    assert [item.read_text() for item in tmp_path.iterdir()] == ["old"]


def test_a_link_is_followed_and_permissions_are_kept(tmp_path):
    (target := tmp_path / "paper.tex").write_text("old")
    target.chmod(0o640)
    (link := tmp_path / "link.tex").symlink_to(target)
    write_file(link, "né")
    assert link.is_symlink() and target.read_bytes() == "né".encode() and target.stat().st_mode & 0o777 == 0o640


def test_a_missing_folder_is_reported_with_the_users_own_path(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"paper\.tex"):
        write_file(tmp_path / "missing" / "paper.tex", "text")
