"""Programs that share two cores: the default threads must not make them hold each other up."""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import kouext as kx
from benchmarks.timing import MODEL, PUT, grid, milliseconds, table

_SPAWN = multiprocessing.get_context("spawn")
_M, _STEPS, _ROUNDS = 600, 40, 7


def run() -> list[str]:
    """Each time is the median of the rounds, since the shortest would hide a stall."""
    rows = []
    with _SPAWN.Manager() as manager, ProcessPoolExecutor(2, _SPAWN, _keep_to_two_cores) as pool:
        for programs in 2, 1:
            start = manager.Barrier(programs)
            times: dict[int | None, list[float]] = {None: [], 1: []}
            for threads in [*times] * _ROUNDS:
                each = pool.map(_solve, programs * [threads], programs * [start])
                times[threads].append(max(each))
            default, one = (sorted(found)[_ROUNDS // 2] for found in times.values())
            cells = milliseconds(default), milliseconds(one), f"{default / one:.2f}"
            rows.append((programs, *cells))
    header = f"Programs that `solve` at m = {_M}", "`threads=None`", "One thread each", "Ratio"
    return table(header, rows)


def _keep_to_two_cores() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])


def _solve(threads: int | None, start: Any) -> float:
    nodes = grid(_M)
    start.wait()
    began = time.perf_counter()
    kx.solve(MODEL, PUT, 1, grid=nodes, steps=_STEPS, threads=threads)
    return time.perf_counter() - began
