import gc
import os
import platform
import tempfile
from importlib.metadata import version
from pathlib import Path

import pytest


def pytest_configure(config):
    """Most of the suite's time is compilation. Workers and subprocesses inherit these settings."""
    gc.set_threshold(100_000)  # tracing makes millions of objects, and full collections walk them all
    if hasattr(config, "workerinput"):
        return
    cache = tempfile.TemporaryDirectory(prefix="hetcp-tests-")
    config.add_cleanup(cache.cleanup)
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", cache.name)
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.2"
    # A size limit also makes JAX lock the cache, so that no worker reads a half-written entry.
    os.environ["JAX_COMPILATION_CACHE_MAX_SIZE"] = str(2**32)
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # or each operation carries its call stack
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Unoptimised code compiles two or three times as fast. XLA_FLAGS="" tests the optimised code instead.
    flags = "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true"
    flags += " --xla_disable_hlo_passes=while-loop-invariant-code-motion,simplify-while-loops"
    if version("jaxlib").startswith("0.10."):
        flags += " --xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
    else:
        flags += " --xla_backend_extra_options=xla_cpu_disable_tiled_emitter"
        flags += " --xla_cpu_max_isa=AVX2" * (platform.machine() == "x86_64")
    os.environ.setdefault("XLA_FLAGS", flags)


@pytest.fixture(autouse=True, scope="session")
def programs_do_not_depend_on_earlier_tests():
    """For the whole session, since fixtures of a module run before those of its tests."""
    from hetcp_jax.core.numerics import compiler
    from hetcp_jax.runtime import effort

    with pytest.MonkeyPatch.context() as patch:
        patch.delitem(compiler._FAST_OPTIONS, "xla_backend_optimization_level")  # XLA_FLAGS decides it
        patch.setattr(effort, "_REPEATED_VALUES", float("inf"))
        yield


@pytest.fixture(autouse=True)
def no_saved_programs(monkeypatch):
    from hetcp_jax.runtime import store

    monkeypatch.setattr(store, "_folder", None)


@pytest.fixture(autouse=True, scope="module")
def room_for_programs():
    """JAX 0.12 maps memory for each kernel, and a process aborts at Linux's limit of 65,530 mappings."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        import jax

        jax.clear_caches()
        gc.collect()


@pytest.fixture(autouse=True)
def strict_core_in_float64(request):
    """Core functions follow the caller's precision and promote nothing. What is above them sets its own."""
    import jax  # only now, since it reads the settings above

    if Path(__file__).parent / "core" in request.path.parents:
        with jax.enable_x64(True), jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
            yield
    else:
        yield
