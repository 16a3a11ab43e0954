"""The choice of kernels and of threads."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import threadpoolctl

import kouext as kx
from kouext import _kernels

PACKAGE = Path(kx.__file__).parent


def python(code, folder=PACKAGE.parent, **variables):
    command, options = [sys.executable, "-c", code], {"capture_output": True, "text": True}
    return subprocess.run(command, cwd=folder, env=os.environ | variables, timeout=120, **options)


def test_the_kernels_have_sanitizers_exactly_in_a_checked_run():
    checked = os.environ.get("KOUEXT_CHECKED") == "1"
    vectorised = (module for simd in _kernels.RUNNABLE for module in _kernels.load(simd).values())
    for module in _kernels.cells, _kernels.tables, *vectorised:
        binary = Path(module.__file__).read_bytes()
        assert (b"__asan_report" in binary, b"__ubsan_handle" in binary) == (checked, checked)


@pytest.mark.skipif(not Path("/proc/cpuinfo").exists(), reason="needs Linux")
@pytest.mark.skipif(os.environ.get("KOUEXT_AVX") == "0", reason="built for the baseline alone")
def test_every_instruction_set_of_the_cpu_is_runnable():
    flags = set(Path("/proc/cpuinfo").read_text().split())
    needs = {
        "baseline": set(),
        "avx2": {"avx2", "fma"},
        "avx512": {"avx512f", "avx512dq", "avx512vl"},
    }
    assert [name for name in needs if needs[name] <= flags] == _kernels.RUNNABLE


@pytest.mark.parametrize(
    ("asked", "simd"), [("", _kernels.RUNNABLE[-1]), (" Baseline", "baseline")]
)
def test_kouext_simd_overrides_the_widest_set_and_no_other_is_imported(asked, simd):
    code = """import sys, kouext
print(kouext.build_info()['simd'], *(m for m in sys.modules if m.endswith('.stencil')))"""
    result = python(code, KOUEXT_SIMD=asked)
    assert result.stdout.split() == [simd, f"kouext._kernels.{simd}.stencil"], result.stderr


def test_an_unknown_instruction_set_is_refused_with_the_known_ones():
    with pytest.raises(ValueError, match="KOUEXT_SIMD must be one of baseline.*'sse9'"):
        _kernels.load("sse9")


def test_an_unbuilt_checkout_says_that_it_hides_the_wheel(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "kouext", ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    message = python("import kouext", tmp_path).stderr.splitlines()[-1]
    assert message.startswith("ImportError")
    assert "hides any installed wheel" in message
    assert "make build" in message
    assert "circular" not in message


@pytest.mark.parametrize(
    ("variable", "most"), [("", 6), ("3", 3), ("4,2", 4), ("64", 6), ("0", 6), ("many", 6)]
)
def test_default_threads_follow_the_cores_the_environment_and_the_grid(monkeypatch, variable, most):
    monkeypatch.setattr("loky.cpu_count", lambda: 6)
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    with threadpoolctl.threadpool_limits(8, "openmp"):
        assert kx.build_info()["threads"] == _kernels.choose_threads(None, 10**7) == most
    with threadpoolctl.threadpool_limits(1):
        assert kx.build_info()["threads"] == _kernels.choose_threads(None, 10**7) == 1
    assert _kernels.choose_threads(None, 50 * 50) == 1
    assert _kernels.choose_threads(9, 50 * 50) == 9


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_gets_the_bits_of_its_threaded_parent():
    code = """import os, signal, numpy as np, kouext as kx
law = kx.DoubleExponential(0.4, 5, 3)
model = kx.KouModel((0.2, 0.3), 0.4, 0.05, jumps=kx.Jumps(1, law, law))
grid = kx.Grid.around_strike((270, 200), 100, 900)
system, v = kx.discretize(model, grid, threads=2), np.random.default_rng(0).random(grid.shape)
def work():
    american = kx.solve(model, kx.Put(100), 1, grid=grid, steps=2, threads=2, exercise='american')
    return kx.march(system, v, 0.1, 3, scheme='cnab'), american.values
expected = work()
if not os.fork():
    signal.alarm(60)  # A child that hangs must not outlive the test.
    os._exit(7 if np.array_equal(work(), expected) and kx.build_info()['threads'] == 1 else 1)
print(os.waitstatus_to_exitcode(os.wait()[1]))"""
    result = python(code)
    assert result.stdout.strip() == "7", result.stderr
