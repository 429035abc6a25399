import errno
import os

import pytest

import metasimplex as ms
from metasimplex.files.access import write_atomically


def test_a_full_disk_is_reported_with_the_files_name(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"cannot write .*run\.csv: ") as raised:
        write_atomically(tmp_path / "run.csv", "text")
    assert (raised.value.errno, list(tmp_path.iterdir())) == (errno.ENOSPC, [])


def test_too_many_journals_are_refused_before_any_is_read(tmp_path):
    for number in range(1001):
        (tmp_path / f"{number}.jsonl").write_text("no journal")
    with pytest.raises(ValueError, match="at most 1000 runs"):
        ms.minimize(sum, [1], prior=tmp_path)
