"""Several devices, several processes, and what can be known about GPUs without one."""

import re
import signal

import jax
import numpy as np
import pytest

from hetcp_jax.files.output import csv_text
from hetcp_jax.runtime.devices import Hardware, device_map
from hetcp_jax.study import read_study
from hetcp_jax.study.design.loading import load_design
from hetcp_jax.study.engine import process_group
from hetcp_jax.study.engine.draws import Source, drawing_in
from hetcp_jax.study.engine.program import chunk_size_for, make_step
from tests.study import support
from tests.study.support import finish, python, run
from tests.study.workers import EIGENVALUE_DESIGN

WORKERS = "-m", "tests.study.workers"
GARCH = {"omega": 1e-6, "alpha": 0.2, "beta": 0.7}


def parts(n, methods, errors="normal", dtype="float64"):
    design = load_design({"methods": methods, "grid": {"n": n, "errors": errors}})
    return Source.of(design.cells.values(), n, dtype), design.methods


def test_three_devices_count_as_one_does_and_never_hang():
    with python(*WORKERS, "several_devices", JAX_NUM_CPU_DEVICES="3") as process:
        code, out, err = finish(process)
    assert code == 0, err
    assert out == csv_text(run(5001, EIGENVALUE_DESIGN))


def test_two_processes_fail_together_and_resume_after_a_kill(tmp_path):
    address = support.free_address()
    with (
        python(*WORKERS, "member", address, 0, tmp_path) as leader,
        python(*WORKERS, "member", address, 1, tmp_path) as worker,
    ):
        (_, out, err), (code, _, _) = finish(leader), finish(worker)
    assert code == -signal.SIGKILL, err
    bad_argument, other_seed, killed = re.findall("outcome: (.*)", out)
    assert bad_argument.startswith("process 1 stopped: alpha must lie")
    assert "it has seed 3, not 4" in other_seed
    assert "start all processes again" in killed
    assert read_study(tmp_path)["replications"].max() == support.REPLICATIONS
    assert read_study(tmp_path)["replications"].min() == 0

    # The members now differ in their chunks, as unequal machines would.
    command = ["-m", "hetcp_jax", *support.command(tmp_path), "--coordinator", support.free_address()]
    command += ["--processes", 2, "--process-id"]
    with (
        python(*command, 0, JAX_LOCAL_DEVICE_IDS="0") as leader,
        python(*command, 1, "--chunk-size", 50, JAX_LOCAL_DEVICE_IDS="0") as worker,
    ):
        (code, out, err), (worker_code, worker_out, _) = finish(leader), finish(worker)
    assert (code, worker_code, worker_out) == (0, 0, ""), err
    assert out.startswith("Rejections")
    assert "Resuming" in err
    assert (tmp_path / "rates.csv").read_text() == support.uninterrupted()


def test_nothing_is_distributed_unless_it_was_started():
    with pytest.raises(ValueError, match="jax.distributed.initialize"):
        run(distributed=True)


@pytest.mark.parametrize(
    ("address", "rank", "message"),
    [("127.0.0.1", 0, "HOST:PORT"), ("127.0.0.1:70000", 0, "HOST:PORT"), ("127.0.0.1:1", 2, "ids 0 to 1")],
)
def test_bad_cluster_settings_are_refused_before_any_contact(address, rank, message, monkeypatch):
    monkeypatch.setattr(jax.distributed, "initialize", lambda **_: pytest.fail("it tried to connect"))
    with pytest.raises(ValueError, match=message):
        process_group.join(address, 2, rank)


def test_the_step_lowers_for_cuda_without_callbacks():
    errors = ["normal", {"kind": "arma", "ar": 0.5, "ma": 0.3, "df": 5}]
    errors += [{"kind": kind, **GARCH} for kind in ("garch", "abs_garch", "squared_garch")]
    methods = ["VSU", "HCCM", {"method": "HCAD", "lrv": "bartlett", "bandwidth": 4}]
    source, methods = parts(32, methods, errors, "float32")
    step = device_map(make_step(source, methods, accelerator=True), tuple(jax.devices()[:1]))
    shared = source.blank_inputs(), np.zeros(10, np.float32), np.uint32(8)
    with drawing_in("float32"):
        text = jax.export.export(step, platforms=["cuda"])(np.zeros(8, np.uint32), shared).mlir_module()
    calls = set(re.findall(r"custom_call @(\w+)", text))
    assert any(name.startswith("cusolver") for name in calls)
    assert not [name for name in calls if "callback" in name or "lapack" in name]
    assert "xf64>" not in text


def accelerator(gigabytes):
    return Hardware(tuple(jax.devices()[:1]), gigabytes * 2**30)


def test_chunks_follow_the_memory_of_the_device():
    small = chunk_size_for(*parts(4096, "HUCM"), accelerator(4))
    assert chunk_size_for(*parts(4096, "HUCM"), accelerator(16)) == 4 * small
    assert chunk_size_for(*parts(4096, "HUCM", dtype="float32"), accelerator(4)) == 2 * small
    assert chunk_size_for(*parts(4096, {"method": "HUCM", "solver": "dense"}), accelerator(4)) == 1
