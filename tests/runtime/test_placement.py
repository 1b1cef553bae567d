"""Which jobs go to an accelerator, and which stay on the CPU."""

import jax
import numpy as np
import pytest
import stand_in

import hetcp_jax as hc
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.questions.monitoring.watchlist import Watchlist
from hetcp_jax.runtime import effort
from hetcp_jax.runtime.devices import Hardware
from tests.study.support import finish, python

X = np.random.default_rng(0).normal(size=(2048, 200))
DESIGN = {"methods": ["HUCM"], "grid": {"n": 200}}
QUESTIONS = {
    "test": lambda x: hc.mean_test(x).to_frame(),
    "segment": hc.segment,
    "monitor": lambda x: hc.monitor(x, 100),
    "joint_test": lambda x: hc.joint_test(x, season=None),
    "study": lambda x: hc.run_study(DESIGN, len(x)),
}


class Reached(Exception):
    """A program was about to be compiled for the accelerator."""


@pytest.fixture(autouse=True)
def accelerator():
    def stop(lower, function, split, shared, hardware):
        raise Reached(len(jax.tree.leaves(split)[0]))

    # No other test gives it this memory, so no program for it is at hand.
    with stand_in.accelerator(60 * 2**30), stand_in.lowering_by(stop):
        yield


@pytest.mark.parametrize("name", QUESTIONS)
def test_a_small_job_stays_on_the_cpu_and_a_large_one_does_not(name):
    QUESTIONS[name](X[:3])
    with pytest.raises(Reached):
        QUESTIONS[name](X)


@pytest.mark.parametrize("name", ["test", "monitor", "study"])
def test_a_batch_is_padded_little(name):
    with pytest.raises(Reached, match="^1536$"):
        QUESTIONS[name](X[:1500])


def test_a_loop_of_small_jobs_stays_there_too(monkeypatch):
    monkeypatch.setattr(effort, "_REPEATED_VALUES", 0)
    assert hc.mean_test(X[0], "HUCM").status == "ok"


def test_a_few_streams_stay_there_however_long_they_are():
    watchlist = Watchlist(as_batch(X.reshape(4, -1)), None, "both", None, None, "float64", None)
    assert not watchlist.hardware.accelerator


def test_a_device_that_the_caller_chose_takes_every_job():
    with jax.default_device(jax.devices()[0]), pytest.raises(Reached):
        hc.mean_test(X[0], "HUCM")
    with pytest.raises(Reached):
        hc.run_study(DESIGN, 3, devices=jax.devices())


def test_so_does_the_accelerator_if_jax_was_started_without_the_cpu(monkeypatch):
    def only_the_default(backend=None):
        if backend:
            raise RuntimeError(f"Unknown backend {backend}")
        return jax.devices()

    assert not Hardware.for_job(100).accelerator
    monkeypatch.setattr(jax, "local_devices", only_the_default)
    assert Hardware.for_job(100).accelerator


@pytest.mark.slow
def test_arrays_pass_between_the_accelerator_and_the_cpu():
    """Of two devices, the default one stands in for an accelerator with the user's arrays. Then both do."""
    script = """
import jax, numpy as np, hetcp_jax as hc
from hetcp_jax.runtime import devices, programs
card, host = jax.devices()
jax.local_devices = lambda backend=None: [host if backend else card]
devices.accelerator_memory = lambda device: 2**32 if device == card else None
used, lower = [], programs.lower
programs.lower = lambda *arguments: used.append(arguments[3].devices) or lower(*arguments)

x = np.random.default_rng(0).normal(size=(2048, 200)).astype(np.float32)
x[1, 5] = np.nan
placed, factor = jax.device_put((x, np.float32(2)), card)
many = hc.mean_test(placed, "HUCM").pvalue
assert set(used) == {(card,)}
used.clear()
np.testing.assert_allclose(hc.mean_test(placed[:2], "HUCM").pvalue, many[:2], rtol=1e-9)
curve = hc.nonlinear_test(lambda t, b: b[0] + b[1] * factor * t, x[0] + x[2], x[2], [0.0, 0.0], "HUCM")
assert abs(curve.params[1] - 0.5) < 0.1 and set(used) == {(host,)}
with jax.default_device(card):
    np.testing.assert_allclose(hc.mean_test(x[:2], "HUCM").pvalue, many[:2], rtol=1e-9)
assert used[-1] == (card,)

jax.local_devices, devices.accelerator_memory = jax.devices, lambda device: 2**32
np.testing.assert_allclose(hc.mean_test(placed[:1500], "HUCM").pvalue, many[:1500], rtol=1e-9)
assert used[-1] == (card, host)
"""
    with python("-c", script, JAX_NUM_CPU_DEVICES="2") as process:
        code, _, err = finish(process)
    assert code == 0, err
