"""Several devices, several processes, and what can be known about GPUs without one."""

import re
import signal
import socket

import jax
import numpy as np
import pytest
import stand_in

from hetcp_jax.core.numerics.compiler import for_accelerator
from hetcp_jax.files.output import csv_text
from hetcp_jax.runtime.devices import Hardware, device_map
from hetcp_jax.study import counting, process_group, program, read_study
from hetcp_jax.study.design import load_design
from hetcp_jax.study.draws import Source, drawing_in
from hetcp_jax.study.program import chunk_size_for, make_step
from tests.study import support
from tests.study.support import finish, python, run
from tests.study.workers import EIGENVALUE_DESIGN

WORKERS = "-m", "tests.study.workers"
GARCH = {"omega": 1e-6, "alpha": 0.2, "beta": 0.7}


def parts(n, methods, errors="normal", dtype="float64"):
    design = load_design({"methods": methods, "grid": {"n": n, "errors": errors}})
    return Source.of(design.cells.values(), n, dtype), design.methods


@pytest.mark.slow
def test_three_devices_count_as_one_does_and_never_hang():
    with python(*WORKERS, "several_devices", JAX_NUM_CPU_DEVICES="3") as process:
        code, out, err = finish(process)
    assert code == 0, err
    assert out == csv_text(run(5001, EIGENVALUE_DESIGN))


@pytest.mark.slow
def test_two_processes_fail_together_and_resume_after_a_kill(tmp_path):
    address = support.free_address()
    with (
        python(*WORKERS, "member", address, 0, tmp_path) as leader,
        python(*WORKERS, "member", address, 1, tmp_path) as worker,
    ):
        (_, out, err), (code, _, _) = finish(leader), finish(worker)
    assert code == -signal.SIGKILL, err
    alone = run(5000, support.OWN_DESIGN)["adjusted_rate"][0]
    assert float(re.findall("adjusted: (.*)", out)[0]) == pytest.approx(alone, rel=1e-9)
    bad_argument, other_seed, killed = re.findall("outcome: (.*)", out)
    assert bad_argument.startswith("process 1 stopped: alpha must lie")
    assert "it has seed 3, not 4" in other_seed
    assert "start all processes again" in killed
    assert read_study(tmp_path)["replications"].max() == support.REPLICATIONS
    assert read_study(tmp_path)["replications"].min() == 0

    # The members now differ in their chunks and their numbers of devices, as unequal machines would.
    command = ["-m", "hetcp_jax", *support.command(tmp_path), "--coordinator", support.free_address()]
    command += ["--processes", 2, "--process-id"]
    with (
        python(*command, 0) as leader,
        python(*command, 1, "--chunk-size", 50, JAX_NUM_CPU_DEVICES="2") as worker,
    ):
        (code, out, err), (worker_code, worker_out, _) = finish(leader), finish(worker)
    assert (code, worker_code, worker_out) == (0, 0, ""), err
    assert out.startswith("Rejections")
    assert "Resuming" in err and "Simulating on the CPU" in err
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


@pytest.fixture
def joined(monkeypatch):
    """The settings that `join` gives JAX. Nothing connects, and no name is looked up."""

    class Reached(Exception):
        pass

    def initialize(**settings):
        raise Reached(settings)

    def join(address, rank, resolved="192.0.2.1"):
        monkeypatch.setattr(socket, "getaddrinfo", lambda host, port: [(2, 1, 6, "", (resolved, port))])
        with pytest.raises(Reached) as reached:
            process_group.join(address, 2, rank)
        return reached.value.args[0]

    monkeypatch.setattr(jax.distributed, "initialize", initialize)
    for name in *process_group._DEVICE_CHOICES, "JAX_COORDINATOR_BIND_ADDRESS":
        monkeypatch.delenv(name, raising=False)
    return join


@pytest.mark.filterwarnings("error")
def test_a_host_name_that_means_loopback_is_pointed_out(joined, monkeypatch):
    with pytest.warns(UserWarning, match=r"127\.0\.1\.1.*JAX_COORDINATOR_BIND_ADDRESS=ADDRESS:29500"):
        joined("node1:29500", 0, resolved="127.0.1.1")
    assert joined("node1:29500", 0)["coordinator_bind_address"] == "node1:29500"
    monkeypatch.setenv("JAX_COORDINATOR_BIND_ADDRESS", "192.0.2.1:29500")
    assert joined("node1:29500", 0, resolved="127.0.1.1")["coordinator_bind_address"] == "192.0.2.1:29500"


def test_processes_of_one_machine_take_a_gpu_each_unless_told(joined, monkeypatch):
    assert [joined("127.0.0.1:29500", rank)["local_device_ids"] for rank in (0, 1)] == [[0], [1]]
    assert joined("node1:29500", 1)["local_device_ids"] is None
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,3")
    assert joined("127.0.0.1:29500", 1)["local_device_ids"] is None


def test_the_step_lowers_for_cuda_without_callbacks():
    errors = ["normal", {"kind": "arma", "ar": 0.5, "ma": 0.3, "df": 5}]
    errors += [{"kind": kind, **GARCH} for kind in ("garch", "abs_garch", "squared_garch")]
    methods = ["VSU", "HCCM", {"method": "HCAD", "lrv": "bartlett", "bandwidth": 4}]
    source, methods = parts(32, methods, errors, "float32")
    step = device_map(make_step(source, methods), tuple(jax.devices()[:1]))
    shared = source.blank_inputs(), np.zeros(10, np.float32), np.uint32(8)
    with drawing_in("float32"), for_accelerator(True):
        text = jax.export.export(step, platforms=["cuda"])(np.zeros(8, np.uint32), shared).mlir_module()
    calls = set(re.findall(r"custom_call @(\w+)", text))
    assert any(name.startswith("cusolver") for name in calls)
    assert stand_in.looping_calls(text) == []
    assert "xf64>" not in text


def accelerator(gigabytes):
    return Hardware(tuple(jax.devices()[:1]), gigabytes * 2**30)


def test_chunks_follow_the_memory_of_the_device():
    small = chunk_size_for(*parts(4096, "HUCM"), accelerator(4))
    assert chunk_size_for(*parts(4096, "HUCM"), accelerator(16)) == 4 * small
    assert chunk_size_for(*parts(4096, "HUCM", dtype="float32"), accelerator(4)) == 2 * small
    assert chunk_size_for(*parts(4096, {"method": "HUCM", "solver": "dense"}), accelerator(4)) == 1


def test_a_study_goes_on_in_smaller_chunks_when_memory_runs_out(monkeypatch):
    expected, build, sizes = support.uninterrupted(), program.build, []

    def limited(*arguments):
        built = build(*arguments)

        def step(numbers, shared):
            sizes.append(len(numbers))
            if len(numbers) == support.CHUNK and len(sizes) > 3:
                raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 4 bytes")
            return built.run(numbers, shared)

        return built._replace(run=step)

    monkeypatch.setattr(program, "build", limited)
    monkeypatch.setattr(counting, "shared_program", program.Program)
    assert csv_text(run()) == expected
    assert set(sizes) == {support.CHUNK, support.CHUNK // 2}
