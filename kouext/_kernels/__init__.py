"""Picks the compiled modules for this CPU, and the number of threads for them."""

import contextlib
import functools
import importlib.util
import os
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import threadpoolctl

from kouext import _checks as check


@contextlib.contextmanager
def _unpinned() -> Iterator[None]:
    """With OMP_PROC_BIND set, loading OpenMP pins this thread and its children to a core."""
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    yield
    if allowed and os.sched_getaffinity(0) != allowed:
        os.sched_setaffinity(0, allowed)


try:
    with _unpinned():
        from kouext._kernels import boundary, cells, cpu, kinks, lagrange, replay, tables
except ImportError as error:
    raise ImportError(
        f"kouext's compiled kernels did not load from {Path(__file__).parent}. If that is a "
        "source checkout, it hides any installed wheel: run Python from another folder, or build "
        "in place with `make build`"
    ) from error

__all__ = [
    "banded",
    "boundary",
    "cells",
    "jump",
    "kinks",
    "lagrange",
    "projection",
    "rays",
    "replay",
    "stencil",
    "tables",
    "vectors",
]

# Below this many nodes, a thread can cost more than it gains, if its core shares no cache.
_NODES_PER_THREAD = 50_000
_PROCESS = os.getpid()  # In any other, a forked child, the kernels start no threads.


def load(simd: str) -> dict[str, ModuleType]:
    """The vectorised modules of one instruction set. Importing one that the CPU lacks kills it."""
    if simd not in RUNNABLE:
        raise ValueError(f"KOUEXT_SIMD must be one of {', '.join(RUNNABLE)} here, got {simd!r}")
    names = ("banded", "jump", "projection", "rays", "stencil", "vectors")
    with _unpinned():
        return {name: importlib.import_module(f"{__name__}.{simd}.{name}") for name in names}


RUNNABLE = [
    name
    for name, supported in cpu.supported.items()
    if supported and importlib.util.find_spec(f"{__name__}.{name}.jump")
]
SIMD = os.environ.get("KOUEXT_SIMD", "").strip().lower() or RUNNABLE[-1]

if TYPE_CHECKING:
    from kouext._kernels import banded, jump, projection, rays, stencil, vectors
else:
    globals().update(load(SIMD))


def cores() -> int:
    """The number of cores that this process may use."""
    import loky  # Most programs never ask.

    return int(loky.cpu_count())


@functools.cache
def thread_pools(kind: str) -> Any:
    """The controller of the libraries of one kind, "blas" or "openmp"."""
    return threadpoolctl.ThreadpoolController().select(user_api=kind)


def most_threads() -> int:
    """The threads that `threads=None` uses on a large grid."""
    if os.getpid() != _PROCESS or not cpu.openmp:
        return 1
    limits = [cores(), *(pool["num_threads"] for pool in thread_pools("openmp").info())]
    # OpenMP reads the variable only as it loads.
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if asked.isdecimal() and int(asked):
        limits.append(int(asked))
    return int(min(limits))


def choose_threads(threads: Any, nodes: int) -> int:
    if threads is not None:
        return check.integer("threads", threads, 1, check.MAX_THREADS)
    useful = nodes // _NODES_PER_THREAD
    return min(useful, most_threads()) if useful > 1 else 1
