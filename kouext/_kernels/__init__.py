"""Picks the compiled modules for this CPU, and the number of threads for them."""

import functools
import importlib.util
import os
import threading
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import threadpoolctl

from kouext import _checks as check

try:
    from kouext._kernels import (
        absorption,
        boundary,
        cells,
        cpu,
        dupire,
        estimates,
        kinks,
        kouext_pool,
        lagrange,
        replay,
        stretching,
        strikes,
        tables,
    )
except ImportError as error:
    raise ImportError(
        f"kouext's compiled kernels did not load from {Path(__file__).parent}. If that is a "
        "source checkout, it hides any installed wheel: run Python from another folder, or build "
        "in place with `make build`"
    ) from error

__all__ = [
    "absorption",
    "banded",
    "boundary",
    "cells",
    "dupire",
    "estimates",
    "events",
    "jump",
    "kinks",
    "kouext_pool",
    "lagrange",
    "projection",
    "rays",
    "replay",
    "stencil",
    "stretching",
    "strikes",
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
    names = ("banded", "events", "jump", "projection", "rays", "stencil", "vectors")
    return {name: importlib.import_module(f"{__name__}.{simd}.{name}") for name in names}


RUNNABLE = [
    name
    for name, supported in cpu.supported.items()
    if supported and importlib.util.find_spec(f"{__name__}.{name}.jump")
]
SIMD = os.environ.get("KOUEXT_SIMD", "").strip().lower() or RUNNABLE[-1]

if TYPE_CHECKING:
    from kouext._kernels import banded, events, jump, projection, rays, stencil, vectors
else:
    globals().update(load(SIMD))


def cores() -> int:
    """The number of cores that this process may use."""
    import loky  # Most programs never ask.

    return int(loky.cpu_count())


def _threads_of_environment() -> int:
    """The limit that OMP_NUM_THREADS sets, or 0. Job schedulers and Dask use it for any library."""
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return int(asked) if asked.isdecimal() else 0


class _Limit(threadpoolctl.LibController):
    """Lets threadpoolctl limit the kernels' threads as it does OpenMP's, for the calling thread."""

    user_api, internal_api, filename_prefixes = "openmp", "kouext", ("kouext_pool",)
    _own = threading.local()

    def get_num_threads(self) -> int:
        return getattr(self._own, "limit", 0) or self._default()

    def set_num_threads(self, num_threads: int) -> None:
        # threadpoolctl lifts a limit by setting the number that it found.
        self._own.limit = 0 if num_threads == self._default() else max(1, num_threads)

    def get_version(self) -> None:
        return None

    def _default(self) -> int:
        return _threads_of_environment() or os.cpu_count() or 1


threadpoolctl.register(_Limit)


@functools.cache
def thread_pools(kind: str) -> Any:
    """The controller of the libraries of one kind, "blas" or "openmp"."""
    return threadpoolctl.ThreadpoolController().select(user_api=kind)


def most_threads() -> int:
    """The threads that `threads=None` uses on a large grid."""
    if os.getpid() != _PROCESS:
        return 1
    limits = [cores(), *(pool["num_threads"] for pool in thread_pools("openmp").info())]
    return int(min(*limits, _threads_of_environment() or check.MAX_THREADS))


def choose_threads(threads: Any, nodes: int) -> int:
    if threads is not None:
        return check.integer("threads", threads, 1, check.MAX_THREADS)
    useful = nodes // _NODES_PER_THREAD
    return min(useful, most_threads()) if useful > 1 else 1
