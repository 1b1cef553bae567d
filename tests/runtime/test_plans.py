"""Plans for an accelerator. The CPU stands in for one, so the buffer sizes are XLA's own."""

import contextlib
import re
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import stand_in

import hetcp_jax as hc
from hetcp_jax.core.numerics.arrays import masked
from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.inputs.sheets import Sheet
from hetcp_jax.runtime import batches, memory, programs
from hetcp_jax.runtime.chunks import plan_chunks, split_by_width
from hetcp_jax.runtime.devices import Hardware

LENGTHS = {
    "two series": ([100, 101], 2),
    "one gap": ([511] + [512] * 99_999, 16),
    "many short series": ([100] * 300_000, 16),
    "gaps everywhere": (512 - np.random.default_rng(0).binomial(512, 0.01, 100_000), 16),
    "all lengths": (np.random.default_rng(0).integers(10, 2000, 5000), 40),
    "just over a power of eight": ([512] * 4097, 16),
}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def planned(nobs, hardware):
    for part in split_by_width(nobs, False, object()):
        capacity = memory.first_capacity(hardware, memory.series_bytes(part.width, "float32"))
        used = hardware.first() if part.single else hardware
        yield plan_chunks(part.rows, nobs, part.width, 1 if part.single else capacity, used)


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("case", LENGTHS)
def test_chunks_are_few_and_bounded_and_waste_at_most_half(case, count):
    nobs, most = np.array(LENGTHS[case][0]), LENGTHS[case][1]
    parts = list(planned(nobs, Hardware((None,) * count, 80 * 2**30)))
    chunks = [chunk for part in parts for chunk in part]
    assert np.array_equal(np.sort(np.concatenate([c.rows[c.used] for c in chunks])), np.arange(len(nobs)))
    assert all((nobs[chunk.rows] == nobs[chunk.rows[:, :1]]).all() for chunk in chunks)
    assert all(len({chunk.rows.shape for chunk in part}) == 1 for part in parts) and len(parts) <= 5
    assert sum(chunk.rows.size for chunk in chunks) <= 2 * len(nobs)
    assert max(chunk.rows.size for chunk in chunks) <= 65_536 * count
    assert len(chunks) <= most


@pytest.mark.parametrize("devices", [1, 4])
@pytest.mark.parametrize("count", [1000, 4097, 10_000, 16_384, 16_385, 20_000, 65_537, 100_000, 2**20])
def test_a_plain_batch_is_padded_by_at_most_a_quarter_and_a_power_of_two_not_at_all(count, devices):
    (chunks,) = planned(np.full(count, 512), Hardware((None,) * devices, 60 * 2**30))
    assert sum(chunk.rows.size for chunk in chunks) <= (1.25 * count if count & (count - 1) else count)


@pytest.fixture
def gpu():
    """Make the CPU pass for an accelerator with so many megabytes, and no job small."""

    def install(megabytes):
        stack.enter_context(stand_in.accelerator(megabytes * 2**20))
        stack.enter_context(stand_in.in_miniature())

    with contextlib.ExitStack() as stack:
        yield install


@pytest.fixture
def runs(monkeypatch):
    """(rows, bytes) of each chunk that ran. More rows than `runs.limit` exhaust the device."""

    class Runs(list):
        limit = np.inf

    def watched(*arguments):
        built = programs.executable(*arguments)

        def run(split, shared):
            if len(split[0]["y"]) > seen.limit:
                raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 4 bytes")
            sizes = built.run.memory_analysis()
            seen.append((len(split[0]["y"]), sizes.temp_size_in_bytes + sizes.argument_size_in_bytes))
            return built.run(split, shared)

        return built._replace(run=run)

    seen = Runs()
    monkeypatch.setattr(batches, "executable", watched)
    return seen


def lowest(inputs, n, shared):
    y = masked(inputs["y"], n, jnp.inf)
    return {"positions": y.argmin(), "value": y.min()} | {k: v for k, v in inputs.items() if k != "y"}


def greedy(inputs, n, shared):
    """It takes far more memory than the first guess allows for."""
    return {"value": jnp.sort(jnp.outer(inputs["y"], inputs["y"]), axis=1)[:, 1].sum()}


def test_memory_is_taken_from_the_compiled_program(gpu, runs, rng):
    gpu(16)
    batches.run_batch(greedy, Observations(as_batch(rng.normal(size=(200, 128)))))
    assert 2**20 < max(size for _, size in runs) <= 4 * 2**20


def test_chunks_are_halved_when_memory_runs_out(gpu, runs, rng):
    gpu(1024)
    x, runs.limit = rng.normal(size=(64, 128)), 40
    assert batches.run_batch(lowest, Observations(as_batch(x)))["positions"].tolist() == x.argmin(1).tolist()
    assert {rows for rows, _ in runs} == {32}
    runs.limit = 0
    with pytest.raises(MemoryError, match="a single series does not fit"):
        batches.run_batch(lowest, Observations(as_batch(x[:1])))


def test_chunk_size_bounds_the_rows_on_a_device(runs, rng):
    batches.run_batch(lowest, Observations(as_batch(rng.normal(size=(100, 50)))), chunk_size=20)
    assert 1 < max(rows for rows, _ in runs) <= 20


@pytest.mark.parametrize("kind", ["array", "ragged", "shared X", "own X", "propagate"])
def test_the_device_prepares_what_numpy_does(kind, gpu, rng):
    y = np.where(rng.random((8, 40)) < 0.1, np.nan, 1e3 + rng.normal(size=(8, 40)))
    y[1], y[2], y[3] = 7, np.nan, 1e300 * rng.normal(size=40)
    X = {"shared X": rng.normal(size=(1, 40, 2)), "own X": rng.normal(size=(8, 40, 2))}.get(kind)
    if X is not None:
        X[0, 5, 1] = np.nan
    batch = as_batch([row[: 40 - at] for at, row in enumerate(y)] if kind == "ragged" else y)
    data = Observations(batch, "propagate" if kind == "propagate" else "omit", X)
    expected = batches.run_batch(lowest, data)
    gpu(1024)
    found, tested = batches.run_batch(lowest, data), data.nobs > 0
    for name, values in expected.items():
        rows = (slice(None), slice(128)) if name == "X" else ...
        np.testing.assert_allclose(
            found[name][tested], values[tested][rows], rtol=1e-9, atol=1e-9, err_msg=name
        )


def test_an_array_on_the_device_stays_there(gpu, monkeypatch, rng):
    x = np.where(rng.random((2, 4, 40)) < 0.1, np.nan, rng.normal(size=(2, 4, 40))).astype(np.float32)
    gpu(1024)
    placed = jnp.asarray(x)
    batch = as_batch(placed)
    assert batch.data.unsafe_buffer_pointer() == placed.unsafe_buffer_pointer()
    np.testing.assert_array_equal(Observations(batch).series(5), x[1, 1])
    monkeypatch.setattr(Batch, "rows", lambda *_: pytest.fail("rows were copied to the host"))
    out = batches.run_batch(lowest, Observations(batch))
    assert out["positions"].tolist() == np.nanargmin(x, -1).ravel().tolist()


def test_a_users_model_is_traced_at_the_highest_precision(monkeypatch, rng):
    def stop(lowered, options):
        raise InterruptedError(lowered.as_text())

    monkeypatch.setattr(programs, "_compile", stop)
    X = rng.normal(size=(30, 2))
    with pytest.raises(InterruptedError) as caught:
        hc.nonlinear_test(lambda x, b: jnp.exp(x @ b), X[:, 0], X, np.zeros(2), "SUCM", dtype="float32")
    products = re.findall(r"stablehlo.dot_general.*", str(caught.value))
    assert products and all("HIGHEST" in product for product in products)


def test_accelerators_tell_their_name_and_the_least_memory():
    def card(told):
        return SimpleNamespace(platform="gpu", device_kind="NVIDIA A100", memory_stats=lambda: told)

    found = Hardware.of(tuple(card({"bytes_limit": size * 2**30}) for size in (30, 20, 30, 30)))
    assert (found.name, found.memory) == ("4 x NVIDIA A100", 20 * 2**30)
    assert Hardware.of((card(None),)).accelerator


def test_an_accelerator_prepares_the_times_and_the_patched_rows_as_the_host_does():
    rng, rows = np.random.default_rng(0), np.arange(3)
    x = np.where(rng.random((3, 40)) < 0.2, np.nan, rng.normal(size=(3, 40))).astype(np.float32)
    hardware, loaded = Hardware(tuple(jax.devices()[:1]), 2**30), []
    with jax.enable_x64(True):
        for values, preparer in ((x, None), (jnp.asarray(x), hardware)):
            data = Observations(Batch(values, (3,)))
            data = data.patched(
                Sheet.at(rows[1:2], data.less(rows[1:2], np.arange(40.0)[None]), 3), np.ones(3)
            )
            loaded.append(data.load(rows, 48, preparer, np.arange(40.0)[None] ** 2)[0])
    for name, values in loaded[0].items():
        np.testing.assert_allclose(loaded[1][name], values, atol=1e-12)
