"""The monitor as pure functions. Most tests share one program: 200 streams of 200 and 600 values."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import streams
from scipy.signal import lfilter

from hetcp_jax import core
from hetcp_jax.core.monitoring import stream
from hetcp_jax.core.monitoring.threshold import threshold

RUNS, HISTORY, LENGTH = 200, 200, 800
TIME = np.arange(LENGTH)


def replay(x, sign=0.0, least=0.0):
    def one(x):
        state = core.monitor_init(x[:HISTORY], LENGTH - HISTORY, min_change=jnp.asarray(least))
        watch = state.watch._replace(sign=sign * jnp.ones_like(state.watch.sign))
        return core.monitor_update(state._replace(watch=watch), x[HISTORY:])

    return jax.vmap(one)(x)


# This program runs for longer than it compiles.
replayed = jax.jit(replay, compiler_options={"xla_backend_optimization_level": 2})


def watch(x, sign=0.0, least=0.0):
    return jax.tree.map(np.asarray, replayed(x.astype(np.float32), sign, least))


def noise(design="normal", seed=0):
    return streams.draw(design, RUNS, LENGTH, HISTORY, seed)


@pytest.mark.parametrize(
    "design", ["AR 0.8", "AR 0.5, sd triples", "bursts", "GARCH(0.1 0.85)", "t4", "exponential", "counts"]
)
@pytest.mark.slow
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


def test_noise_that_repeats_at_a_lag_is_known():
    assert np.mean(watch(lfilter([1], [1, 0, 0, 0, -0.6], noise(seed=8))).alarm_index >= 0) <= 0.075


def test_a_line_is_carried_forward_across_gaps():
    slopes = np.geomspace(0.02, 20, RUNS)[:, None] * (-1) ** np.arange(RUNS)[:, None]
    x = noise("AR 0.3", 9) + slopes * TIME
    x[:, :50] = x[:, 260:290] = x[:, 480:] = np.nan
    quiet, fallen = watch(x), watch(x - 8 * (TIME >= 350))
    assert quiet.trend.mean() > 0.97 and np.mean(quiet.alarm_index >= 0) <= 0.075
    assert np.mean((fallen.alarm_index < 360) & (fallen.change_index == 350)) >= 0.97
    assert np.median(fallen.alarm.size) == pytest.approx(-8, abs=0.3)
    assert np.median(fallen.alarm.mean_before - slopes[:, 0] * 350) == pytest.approx(0, abs=0.2)
    assert watch(noise("AR 0.3", 9)).trend.mean() < 0.05


@pytest.mark.slow
def test_a_change_that_lasts_keeps_its_evidence():
    def scores(x):
        state = core.monitor_init(x[:100], trend=False)._replace(threshold=jnp.float32(np.inf))
        return stream.replay(state, x[100:400], jnp.zeros(300, x.dtype), 300)[1]

    x = (noise("AR 0.8", 10)[:40] - 6 * (TIME >= 130)).astype(np.float32)
    path = -np.asarray(jax.jit(jax.vmap(scores))(x))[:, [40, 70, 150, 299]]
    assert (np.diff(np.median(path, 0)) > 0).all() and np.mean(path[:, -1] > path[:, 0]) > 0.9


def test_small_changes_are_counted_and_neither_hide_nor_move_a_large_one():
    x = noise(seed=11) + 3 * (TIME >= 300)
    small = watch(x, least=10.0)
    assert (small.alarm_index == -1).all() and np.mean(small.small.number == 1) > 0.85
    for start in (304, 315, 500):
        alarm = watch(x - 12 * (start <= TIME), least=8.0).alarm
        assert np.mean((alarm.change_index == start) & (alarm.position < start + 10)) > 0.95


def test_small_changes_add_up():
    alarm = watch(noise(seed=12) + 3 * np.maximum(TIME // 100 - 2, 0), least=10.0).alarm
    assert np.mean((alarm.position >= 600) & (alarm.position < 640)) > 0.95
    assert np.median(alarm.change_index) == 300 and np.median(alarm.size) == pytest.approx(12, abs=0.5)


def test_a_ramp_is_not_lost_in_small_changes():
    alarm = watch(noise(seed=14) + 0.4 * np.maximum(TIME - 300, 0), least=20.0).alarm
    assert np.mean((alarm.position > 340) & (alarm.position < 370)) > 0.95


def test_rare_events_that_a_history_missed_raise_few_alarms():
    rng = np.random.default_rng(13)
    # These are the rates that a flat prior leaves after a history without an event.
    x = (rng.random((RUNS, LENGTH)) < rng.exponential(1 / HISTORY, (RUNS, 1))) * (TIME >= HISTORY)
    state = watch(x)
    assert (state.rule.departures == 3).all() and np.mean(state.alarm_index >= 0) <= 0.05
    assert np.mean(watch(x + (rng.random(x.shape) < 0.2) * (TIME >= 400)).alarm_index >= 400) > 0.95


def test_a_bad_history_spoils_only_its_own_stream():
    x = noise(seed=7) + 5 * (TIME >= 400)
    x[0, :HISTORY], x[1, 10:HISTORY], x[2, 7] = np.nan, np.nan, np.inf
    state, status = watch(x), core.Status
    assert state.status[:4].tolist() == [status.TOO_SHORT, status.TOO_SHORT, status.INFINITE, status.OK]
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
        (np.zeros(50), {"trend": "yes"}, "trend"),
        (np.zeros(50), {"min_change": -1}, "min_change"),
        (np.zeros(50), {"direction": "left"}, "direction"),
    ],
)
def test_bad_options_raise(history, options, message):
    with pytest.raises(ValueError, match=message):
        core.monitor_init(history, **options)
