"""The kernels' threads, beside other threads, other libraries and forks."""

import ctypes.util
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import threadpoolctl

import kouext as kx

linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
gnu_openmp = pytest.mark.skipif(not ctypes.util.find_library("gomp"), reason="needs libgomp")

SOLVE = """
def solve(threads):
    import kouext as kx
    model, grid = kx.KouModel((0.2, 0.3), 0.4, 0.05), kx.Grid.around_strike((400, 300), 100, 900)
    return kx.solve(model, kx.Put(100), 1, grid=grid, steps=2, threads=threads).values.tobytes()
"""
ANOTHER_LIBRARY = """
import ctypes, ctypes.util
gomp = ctypes.CDLL(ctypes.util.find_library("gomp"))
gomp.GOMP_parallel(ctypes.CDLL(None).getpid, None, 2, 0)
"""


def printed(code):
    command, folder = [sys.executable, "-c", SOLVE + code], Path(kx.__file__).parents[1]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert not result.returncode, result.stderr
    return result.stdout.split()


@linux
@gnu_openmp
def test_idle_threads_sleep_and_are_used_again_even_if_openmp_is_told_to_spin():
    code = """
import os, pathlib, time
os.environ["OMP_WAIT_POLICY"] = "active"
import ctypes, ctypes.util
ctypes.CDLL(ctypes.util.find_library("gomp"))
solve(1)
before = set(os.listdir("/proc/self/task"))
for _ in range(3):
    solve(2)
[worker] = set(os.listdir("/proc/self/task")) - before
status, deadline = pathlib.Path(f"/proc/self/task/{worker}/status"), time.monotonic() + 20
while not (asleep := "(sleeping)" in status.read_text()) and time.monotonic() < deadline:
    time.sleep(0.01)
print(asleep)"""
    assert printed(code) == ["True"]


@linux
@gnu_openmp
def test_a_child_that_imports_kouext_after_its_parent_used_openmp_has_threads():
    code = """
import os, signal
if not os.fork():
    signal.alarm(60)  # A child that hangs must not outlive the test.
    expected, before = solve(1), len(os.listdir("/proc/self/task"))
    print(solve(2) == expected, len(os.listdir("/proc/self/task")) - before, flush=True)
    os._exit(0)
os.wait()"""
    assert printed(ANOTHER_LIBRARY + code) == ["True", "1"]


@linux
def test_the_caller_does_all_the_work_if_no_thread_can_be_started():
    code = """
import threading
expected = solve(1)
threading.stack_size(2**60)
print(solve(3) == expected)"""
    assert printed(code) == ["True"]


def test_python_threads_that_each_use_several_threads_get_the_bits_of_one():
    law = kx.DoubleExponential(0.4, 5, 3)
    model = kx.KouModel((0.2, 0.3), 0.4, 0.05, jumps=kx.Jumps(1, law, law))
    grid = kx.Grid.around_strike((400, 130), 100, 900)
    starts = np.random.default_rng(0).random((12, *grid.shape))

    def march(start, threads):
        return kx.march(kx.discretize(model, grid, threads=threads), start, 0.1, 10)

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(march, starts, [2, 3, 7] * 4))
    assert np.array_equal(together, [march(start, 1) for start in starts])


def test_a_limit_of_threadpoolctl_holds_for_its_own_thread_until_it_is_lifted():
    before = kx.build_info()
    with threadpoolctl.threadpool_limits(1, "openmp"), ThreadPoolExecutor(1) as pool:
        assert kx.build_info()["threads"] == 1
        assert pool.submit(kx.build_info).result() == before
    assert kx.build_info() == before
