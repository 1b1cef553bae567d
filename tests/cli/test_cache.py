"""Compiled code is kept only in a folder that nobody else can write to."""

import os
import stat
import subprocess
import sys

import jax
import pytest

from hetcp_jax.cli import cache

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="checks POSIX permissions")


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    (tmp_path / "cache").mkdir(0o700)
    # The command would leave the suite's own cache alone, as it does any user's.
    suites = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", None)
    yield (tmp_path / "cache").resolve()
    jax.config.update("jax_compilation_cache_dir", suites)


def test_folder_is_made_private(home):
    assert cache.private_folder() == home / "hetcp"
    assert stat.S_IMODE((home / "hetcp").stat().st_mode) == 0o700


@pytest.mark.parametrize("flaw", ["open", "open parent", "link", "owner"])
def test_folder_that_others_control_is_not_used(home, flaw, monkeypatch, capsys):
    folder = cache.private_folder()
    if flaw == "link":
        folder.symlink_to(folder.rename(home / "elsewhere"))
    elif flaw == "owner":
        monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    else:
        (folder if flaw == "open" else home).chmod(0o777)
    assert cache.private_folder() is None
    assert "not private" in capsys.readouterr().err


def test_no_place_for_the_folder_is_harmless(hetcp, table, home, monkeypatch):
    (home / "hetcp").write_text("a file is in the way")
    monkeypatch.delenv("HETCP_NO_CACHE")
    before = dict(jax.config.values)
    assert hetcp("test data.csv -m HUCM -c calm -q")[::2] == (0, "")
    assert jax.config.values == before


def test_cache_can_be_switched_off(hetcp, table, home, monkeypatch):
    assert hetcp("test data.csv -m HUCM -c calm").code == 0
    monkeypatch.delenv("HETCP_NO_CACHE")
    assert hetcp("test data.csv -m HUCM -c calm --no-cache").code == 0
    assert not os.listdir(home)


@pytest.mark.slow
def test_second_run_compiles_nothing(table, home, tmp_path):
    command = [
        sys.executable,
        "-m",
        "hetcp_jax",
        "test",
        str(tmp_path / "data.csv"),
        "-qc",
        "calm",
        "-m",
        "HUCM",
    ]
    env = {k: v for k, v in os.environ.items() if k not in ("HETCP_NO_CACHE", "JAX_COMPILATION_CACHE_DIR")}

    def run():
        done = subprocess.run(command, env=env, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout, {path.name: path.stat().st_ino for path in home.glob("hetcp/*.program")}

    first = run()
    assert first[1] and run() == first
