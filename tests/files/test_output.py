import csv
import io
import os
import stat

import numpy as np
import pandas as pd
import pytest

from hetcp_jax.files.output import atomic_write, csv_text
from hetcp_jax.text import printable


@pytest.mark.parametrize("before", [None, b"old"])
def test_failed_write_changes_nothing(tmp_path, before):
    path = tmp_path / "out.csv"
    if before:
        path.write_bytes(before)
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as handle:
        handle.write(b"half")
        raise KeyboardInterrupt
    assert [file.read_bytes() for file in tmp_path.iterdir()] == ([before] if before else [])


def test_permissions_are_ordinary_and_kept(tmp_path):
    (tmp_path / "plain").touch()
    path = tmp_path / "out.csv"
    with atomic_write(path) as handle:
        handle.write(b"one")
    assert path.stat().st_mode == (tmp_path / "plain").stat().st_mode
    path.chmod(0o600)
    (tmp_path / "link").symlink_to(path)
    with atomic_write(tmp_path / "link") as handle:
        handle.write(b"two")
    assert (path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (b"two", 0o600)


def test_pipe_is_written_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    with atomic_write(tmp_path / "pipe") as handle:
        handle.write(b"text")
    assert os.read(reader, 10) == b"text"
    os.close(reader)


def test_missing_folder_is_reported_by_the_users_path(tmp_path):
    with pytest.raises(FileNotFoundError, match="no/out.csv"), atomic_write(tmp_path / "no" / "out.csv"):
        pass


def test_csv_keeps_text_as_text_and_numbers_in_full():
    names = ["=1+1", " @SUM(A1)", "-2+3", "a;=1", "x\n=1", "-5", "a,b"]
    numbers = [-0.1 - 0.2, 1e-300, np.nan, -1.0, 2.0, 3.0, 4.0]
    head, *rows = csv.reader(io.StringIO(csv_text(pd.DataFrame({"+name": names, "p": numbers}))))
    assert head == ["'+name", "p"]
    assert [row[0] for row in rows] == ["'=1+1", "' @SUM(A1)", "'-2+3", "a;'=1", "x\\n=1", "-5", "a,b"]
    np.testing.assert_array_equal([float(row[1] or "nan") for row in rows], numbers)


def test_printable():
    assert printable("a\x1b[31m\x9b\u202e\udcff é") == "a\\x1b[31m\\x9b\\u202e\\udcff é"
