"""Checkpoints: resuming, extending, and every reason to refuse a folder."""

import errno
import io
import json
import os
import shutil
import signal

import filelock
import numpy as np
import pandas as pd
import pytest

from hetcp_jax.study import counting, plan, read_study
from hetcp_jax.study.checkpoint import Folder
from tests.study import support
from tests.study.support import REPLICATIONS, STORED, contents, run, uninterrupted


@pytest.fixture
def started(tmp_path):
    run(200, out=tmp_path)
    return tmp_path


def assert_refused(folder, message, error=ValueError, **options):
    before = contents(folder)
    with pytest.raises(error, match=message):
        run(out=folder, **options)
    assert contents(folder) == before


def assert_completes(folder):
    run(out=folder)
    assert (folder / "rates.csv").read_text() == uninterrupted()


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def test_more_replications_extend_a_study_and_draw_only_the_new_ones(started, monkeypatch):
    uninterrupted()
    counts, firsts = counting.Program.counts, []

    def watched(self, inputs, edges, starts, stop):
        firsts.append(starts[0])
        return counts(self, inputs, edges, starts, stop)

    monkeypatch.setattr(counting.Program, "counts", watched)
    assert_completes(started)
    assert firsts == [200] * 4


def test_fewer_replications_keep_what_was_counted(started):
    with pytest.warns(UserWarning, match="already holds 200 replications"):
        assert set(run(100, out=started)["replications"]) == {200}


def test_a_study_killed_while_saving_resumes_to_the_same_table(tmp_path):
    with support.python("-m", "tests.study.workers", "killed_while_saving", tmp_path) as process:
        code, _, err = support.finish(process)
    assert code == -signal.SIGKILL, err
    assert set(read_study(tmp_path)["replications"]) == {0, 3 * support.CHUNK, REPLICATIONS}
    assert list(tmp_path.glob(".*.tmp"))
    assert_completes(tmp_path)
    assert not list(tmp_path.glob(".*.tmp"))


def test_order_and_labels_may_change_between_runs(started):
    design = support.design()
    design["errors"] = {"renamed": design["errors"]["ar1"]}
    design["grid"][0]["errors"] = ["renamed", "normal"]
    design["methods"].reverse()
    rates = run(source=design, out=started)
    assert rates.loc[0, ["errors", "method"]].tolist() == ["renamed", "VSU"]
    assert_completes(started)


def test_a_stored_study_is_read_at_any_level_without_a_write(started):
    before = contents(started)
    pd.testing.assert_frame_equal(read_study(started, [0.01, 0.1]), run(200, alpha=[0.01, 0.1]))
    assert contents(started) == before
    assert_refused(started, "not counted at the level 0.0123", alpha=0.0123)
    with pytest.raises(FileNotFoundError, match="no study"):
        read_study(started / "nothing")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": 4}, "seed 3, not 4"),
        ({"dtype": "float32"}, "dtype float64, not float32"),
        ({"methods": "SUCM"}, "extra method.*VSU"),
        ({"methods": ["SUCM", {"name": "VSU", "method": "VSU", "solver": "dense"}]}, "without the method"),
        ({"source": support.design() | {"errors": {"ar1": {"kind": "arma", "ar": 0.6}}}}, "cell.*0.6"),
    ],
)
def test_another_study_is_refused(started, options, message):
    assert_refused(started, f"holds another study.*{message}", **options)


@pytest.mark.parametrize(
    ("name", "later", "message"),
    [("METHOD_REVISION", -1, "defined SUCM, VSU diff"), ("DRAW_REVISION", 1, "generators were defined diff")],
)
def test_a_study_from_other_definitions_is_refused_but_readable(started, monkeypatch, name, later, message):
    monkeypatch.setattr(plan, name, getattr(plan, name) + later)
    assert_refused(started, message)
    assert set(read_study(started)["replications"]) == {200}


def test_a_changed_function_of_the_same_name_is_refused(tmp_path):
    def design(slope):
        grid = {"n": 32, "errors": ["normal", {"kind": "arma", "ar": 0.5}], "scale": lambda t: 1 + slope * t}
        return support.design() | {"grid": grid}

    run(100, design(1), out=tmp_path)
    assert_refused(tmp_path, "your function for scale.*other values", source=design(1.1))
    assert set(run(200, design(1), out=tmp_path)["replications"]) == {200}


def test_a_folder_in_use_is_refused_but_readable(started):
    folder = Folder(started)
    with folder.claim(folder.read()):
        assert_refused(started, "another run is using", BlockingIOError)
        assert len(read_study(started)) == 8
    assert_completes(started)


def test_a_soft_lock_that_was_left_behind_is_named(started, monkeypatch):
    monkeypatch.setattr(filelock, "FileLock", filelock.SoftFileLock)
    (started / ".lock").write_text("4242\nanother-machine\n")
    with pytest.raises(BlockingIOError, match=r"killed.*delete .*\.lock$"):
        run(out=started)
    (started / ".lock").unlink()
    assert_completes(started)


def test_files_that_are_not_a_study_are_left_alone(tmp_path):
    (tmp_path / "rates.csv").write_text("mine")
    assert_refused(tmp_path, "no checkpoint", FileExistsError)
    with pytest.raises(NotADirectoryError, match="needs a folder"):
        run(out=tmp_path / "rates.csv")


@pytest.mark.parametrize("damage", [flip_a_byte, lambda path: os.truncate(path, 0)])
def test_one_damaged_copy_loses_nothing_and_two_are_refused(started, damage):
    damage(started / "checkpoint.npz")
    with pytest.warns(UserWarning, match="checkpoint.npz is damaged"):
        assert set(read_study(started)["replications"]) == {200}
        assert_completes(started)
    damage(started / "checkpoint.npz")
    damage(started / "checkpoint.backup.npz")
    assert_refused(started, "damaged, with no intact copy")


def test_a_later_format_asks_for_an_upgrade(started):
    np.savez(started / "checkpoint.npz", header=np.array(json.dumps({"format": 99}).encode()))
    assert_refused(started, "format 99.*upgrade")


@pytest.mark.parametrize(("writes", "kept"), [(0, 0), (6, 2 * support.CHUNK), (7, 3 * support.CHUNK)])
def test_a_full_disk_says_so_and_keeps_what_was_saved(started, monkeypatch, writes, kept):
    room = iter(range(writes))

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    names = set(contents(started))
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        patch.setattr(counting, "_SAVE_SECONDS", 0)
        patch.setattr(counting, "_WORK_PER_SAVE", 0)
        with pytest.raises(OSError, match="could not write .*No space left.*resume"):
            run(out=started)
    assert set(contents(started)) == names
    assert read_study(started)["replications"].max() == 200 + kept
    assert_completes(started)


def test_format_1_is_still_read():
    pd.testing.assert_frame_equal(read_study(STORED), pd.read_csv(STORED / "rates.csv"))


def test_format_1_is_continued_since_its_methods_are_unchanged(tmp_path):
    """If this fails, the draws or the p-values have changed, and their revision must be raised."""
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    columns = ["errors", "mean", "method", "rejections", "replications"]
    fresh = pd.read_csv(io.StringIO(uninterrupted()))
    pd.testing.assert_frame_equal(run(out=tmp_path)[columns], fresh[columns])
