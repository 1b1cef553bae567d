"""The monitor as pure functions. Most tests share one program: 200 streams of 200 and 600 values."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import streams

from hetcp_jax import core
from hetcp_jax.core.monitoring.threshold import threshold

RUNS, HISTORY, LENGTH = 200, 200, 800
TIME = np.arange(LENGTH)


def replay(x, sign=0.0):
    def one(x):
        state = core.monitor_init(x[:HISTORY], LENGTH - HISTORY)
        return core.monitor_update(state._replace(sign=sign * jnp.ones_like(state.sign)), x[HISTORY:])

    return jax.vmap(one)(x)


# This program runs for longer than it compiles.
replayed = jax.jit(replay, compiler_options={"xla_backend_optimization_level": 2})


def watch(x, sign=0.0):
    return jax.tree.map(np.asarray, replayed(x.astype(np.float32), sign))


def noise(design="normal", seed=0):
    return streams.draw(design, RUNS, LENGTH, HISTORY, seed)


@pytest.mark.parametrize(
    "design", ["AR 0.8", "AR 0.5, sd triples", "bursts", "GARCH(0.1 0.85)", "t4", "exponential", "counts"]
)
def test_false_alarms_are_rare(design):
    state = watch(noise(design))
    assert not state.status.any() and np.mean(state.alarm_index >= 0) <= 0.075


@pytest.mark.parametrize(("size", "start", "most"), [(1, 500, 26), (-2, 200, 12), (1e6, 300, 5)])
def test_a_step_is_found_soon_and_described(size, start, most):
    alarm = watch(50 + noise(seed=1) + size * (start <= TIME)).alarm
    after = alarm.position >= start
    assert after.mean() > 0.95 and np.median(alarm.position[after] - start) <= most
    assert np.median(np.abs(alarm.change_index[after] - start)) <= 2
    assert np.median(alarm.size[after]) == pytest.approx(size, rel=0.2)
    assert np.median(alarm.mean_before[after]) == pytest.approx(50, abs=0.05)


def test_a_short_history_is_enough_for_a_clear_step():
    """Its own values say little about the autocorrelation, so the window must say the rest."""
    x = noise(seed=2) + 2 * (TIME >= HISTORY + 3)
    x[:, : HISTORY - 25] = x[:, HISTORY + 100 :] = np.nan
    assert np.mean(watch(x).alarm_index >= HISTORY + 3) > 0.95


def test_outliers_raise_no_alarm_and_hide_no_step():
    x = noise(seed=3)
    x[:, [90, 250, 330]] += [1e4, 1e9, -30]
    assert np.mean(watch(x).alarm_index >= 0) <= 0.075
    assert np.median(watch(x + 2 * (TIME >= 500)).alarm_index - 500) in range(3, 13)


def test_no_later_value_affects_an_alarm():
    x = noise(seed=4) + (TIME >= 400)
    first = watch(x).alarm
    assert (first.position >= 0).all()
    chex.assert_trees_all_equal(watch(np.where(first.position[:, None] < TIME, -100, x)).alarm, first)


def test_gaps_only_move_the_positions():
    x, kept = noise(seed=5) + 2 * (TIME >= 300), TIME[(TIME < HISTORY) | (TIME % 3 > 0)]
    spread = np.full_like(x, np.nan)
    spread[:, kept], spread[:, 201] = x[:, : len(kept)], np.inf
    plain, gappy = watch(x).alarm, watch(spread).alarm
    np.testing.assert_array_equal(gappy.position, kept[plain.position])
    np.testing.assert_array_equal(gappy.change_index, kept[plain.change_index])


def test_a_rise_after_an_unwatched_fall_counts_from_the_new_level():
    alarm = watch(noise(seed=6) - 6 * (TIME >= 300) + 3 * (TIME >= 500), 1.0).alarm
    assert np.mean((alarm.position >= 500) & (alarm.position < 520)) > 0.9
    assert np.median(alarm.mean_before) == pytest.approx(-6, abs=0.2)


def test_a_bad_history_spoils_only_its_own_stream():
    x = noise(seed=7) + 5 * (TIME >= 400)
    x[0, :HISTORY], x[1, 10:HISTORY], x[2, 7] = 3, np.nan, np.inf
    state, status = watch(x), core.Status
    assert state.status[:4].tolist() == [status.CONSTANT, status.TOO_SHORT, status.INFINITE, status.OK]
    assert (state.alarm_index[:3] == -1).all() and np.isnan(state.score[:3]).all()
    assert (state.alarm_index[3:] >= 0).all()


def test_the_state_keeps_its_shapes_and_the_program_lowers_for_accelerators():
    state = jax.eval_shape(core.monitor_init, np.zeros(50))
    chex.assert_trees_all_equal_shapes_and_dtypes(jax.eval_shape(core.monitor_update, state, 1.0), state)
    chex.assert_trees_all_equal_shapes_and_dtypes(jax.eval_shape(core.monitor_init, np.zeros(5000)), state)
    assert state.scale.dtype == np.float64
    exported = jax.export.export(jax.jit(lambda x: replay(x).alarm_index), platforms=["cuda", "tpu"])(
        noise().astype(np.float32)
    )
    assert "callback" not in exported.mlir_module()


def test_the_threshold_rises_with_rarity_and_horizon():
    alpha, horizon = np.meshgrid([0.5, 0.05, 1e-3, 1e-9], [10.0, 100, 1e3, 1e7], indexing="ij")
    values = jax.jit(threshold)(alpha, horizon, np.full_like(alpha, 100))
    assert (np.diff(values, axis=0) > 0).all() and (np.diff(values, axis=1) > 0).all()


@pytest.mark.parametrize(
    ("history", "options", "message"),
    [
        (np.zeros(19), {}, "at least 20"),
        (np.zeros((2, 50)), {}, "jax.vmap"),
        (np.zeros(50), {"horizon": 0}, "horizon"),
        (np.zeros(50), {"alpha": 1.5}, "alpha"),
        (np.zeros(50), {"direction": "left"}, "direction"),
    ],
)
def test_bad_options_raise(history, options, message):
    with pytest.raises(ValueError, match=message):
        core.monitor_init(history, **options)
