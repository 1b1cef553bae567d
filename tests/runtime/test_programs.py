"""Programs are compiled once, with the effort that the job deserves, and saved ones are checked."""

import functools
import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

import hetcp_jax as hc
from hetcp_jax.core.numerics import compiler
from hetcp_jax.core.numerics.arrays import masked
from hetcp_jax.core.numerics.compiler import stored
from hetcp_jax.runtime import chunks, effort, programs, store
from hetcp_jax.runtime.devices import Hardware

X = np.arange(5, dtype=np.float32)


@pytest.fixture
def traced(monkeypatch):
    """The functions that are traced from here on."""
    seen, lower = [], programs.lower
    monkeypatch.setattr(
        programs, "lower", lambda function, *rest: seen.append(function) or lower(function, *rest)
    )
    return seen


@pytest.fixture
def restart(tmp_path):
    """Save programs in `tmp_path`. The function forgets what a new process would not know."""
    suites, slots = jax.config.values["jax_compilation_cache_dir"], programs._slot
    jax.config.update("jax_compilation_cache_dir", None)
    compilation_cache.reset_cache()
    store.keep_in(tmp_path)

    def forget():
        programs._slot = functools.cache(slots.__wrapped__)
        store._installation.cache_clear()

    forget()
    yield forget
    forget()
    programs._slot = slots
    jax.config.update("jax_compilation_cache_dir", suites)
    compilation_cache.reset_cache()


def test_one_program_serves_all_short_lengths_and_no_setting_changes(traced):
    rng, settings = np.random.default_rng(0), dict(jax.config.values)
    hc.mean_test(rng.normal(size=60)).to_frame()
    traced.clear()
    for shape in 10, 200, 700, (3, 1024):
        hc.mean_test(rng.normal(size=shape)).to_frame()
    assert not traced and jax.config.values == settings


@pytest.mark.skipif(not programs._MAPPINGS.exists(), reason="only Linux counts mappings")
def test_programs_are_dropped_before_the_mappings_run_out(restart, monkeypatch):
    programs.call(jnp.negative, np.ones(3))
    monkeypatch.setattr(programs, "_MOST_MAPPINGS", 0)
    assert programs.call(jnp.negative, np.ones(4)).tolist() == [-1] * 4
    assert programs._slot.cache_info().currsize == 1


@pytest.mark.slow
@pytest.mark.parametrize("method", ["HCCM", "HCLR"])
def test_results_do_not_depend_on_the_padded_width(method, monkeypatch):
    rng = np.random.default_rng(1)
    series = [
        rng.standard_t(3, n) * np.linspace(1, 3, n) + (np.arange(n) > n / 3) for n in (10, 33, 100, 128)
    ]
    wide = hc.mean_test(series, method).to_frame()
    monkeypatch.setattr(chunks, "_SINGLE_WIDTH", 128)
    narrow = hc.mean_test(series, method).to_frame()
    numbers = ["statistic", "log_pvalue", "change_index", "interval_low", "interval_high", "random_walk"]
    np.testing.assert_allclose(narrow[numbers].to_numpy(float), wide[numbers].to_numpy(float), rtol=1e-8)


def test_large_jobs_and_long_loops_get_an_optimised_program(monkeypatch):
    monkeypatch.setattr(effort, "_REPEATED_VALUES", 3000)
    kind = object()
    assert not effort.is_small(kind, 10**6) and not effort.is_small(kind, 10, whole=10**6)
    assert [effort.is_small(kind, 100) for _ in range(4)] == [True, True, False, False]
    assert effort.is_small(object(), 100)


def test_an_option_that_xla_has_dropped_is_left_out(monkeypatch):
    monkeypatch.setitem(compiler._QUICK_OPTIONS, "xla_no_such_option", True)
    assert programs.call(lambda x: x + 1, X).tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("damage", ["none", "truncated", "empty", "flipped", "foreign"])
def test_a_saved_program_loads_untraced_and_a_damaged_one_is_replaced(damage, restart, traced, tmp_path):
    programs.call(masked, X, static=(3,))
    (other,) = tmp_path.iterdir()
    programs.call(masked, X, static=(2,))
    (entry,) = set(tmp_path.iterdir()) - {other}
    sound = entry.read_bytes()
    flipped = sound[:-50] + bytes([sound[-50] ^ 1]) + sound[-49:]
    contents = {"truncated": sound[:500], "empty": b"", "flipped": flipped, "foreign": other.read_bytes()}
    entry.write_bytes(contents.get(damage, sound))
    for traces in int(damage != "none"), 0:
        restart()
        traced.clear()
        assert programs.call(masked, X, static=(2,)).tolist() == [0, 1, 0, 0, 0]
        assert len(traced) == traces


def test_the_users_own_code_is_never_saved(restart, tmp_path):
    assert programs.call(lambda x: 2 * x, X)[1] == 2
    assert not list(tmp_path.iterdir())


def test_entries_depend_on_source_data_versions_and_processor(restart, monkeypatch, tmp_path):
    def name():
        restart()
        return store.entry_for(masked, tuple(jax.devices()[:1])).path

    monkeypatch.setattr(store, "_ROOT", tmp_path)
    names = []
    for file, text in ("a.py", "1"), ("a.py", "2"), ("laws.csv", "1"), ("laws.csv", "2"):
        (tmp_path / file).write_text(text)
        names.append(name())
    monkeypatch.setattr(store.jaxlib, "__version__", "0.0.1")
    names.append(name())
    monkeypatch.setattr(store, "_processor", lambda: "another")
    names.append(name())
    assert len(set(names)) == 6 and name() == names[-1]


def test_the_oldest_entries_go_and_other_files_stay(restart, monkeypatch, tmp_path):
    for name in "old.program", "notes.txt":
        (tmp_path / name).write_bytes(bytes(2**20))
        os.utime(tmp_path / name, (0, 0))
    monkeypatch.setattr(store, "_MAX_BYTES", 2**20)
    programs.call(masked, X, static=(2,))
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".program", ".txt"]
    assert not (tmp_path / "old.program").exists()


@pytest.mark.parametrize("quick", [True, False])
def test_a_tiny_loop_may_hold_stored_values(quick):
    """As the search for a season does in a study of 20 values."""

    def halve(x, _):
        return jax.lax.fori_loop(0, 5, lambda _, total: stored(jnp.minimum(x, total / 8)).sum()[None], x[:1])

    x, hardware = np.full(4, 64, np.float32), Hardware.of((jax.devices()[0],))
    program = programs.build(None, lambda: programs.lower(halve, x, None, hardware), hardware, quick)
    assert program.run(x, None) == 2
