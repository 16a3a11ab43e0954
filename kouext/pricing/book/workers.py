"""Where batches run: in this process, in a pool of its own, or on the caller's executor."""

import math
import multiprocessing
import pickle
import queue
import signal
import sys
import time
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from typing import Any

import cloudpickle

from kouext import _kernels
from kouext.pricing.book.batches import Batch, Outcome, Result, evaluate

# Each trade's place in the book with its outcome, in any order. Closing it cancels the rest.
Outcomes = Generator[tuple[int, Outcome], None, None]

_START_SECONDS = 0.7  # For a new process to import NumPy and SciPy.
_CHUNK_COST = 32
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


def on_cores(batches: list[Batch], risk: bool) -> Outcomes:
    """Work in this process, until its pace shows that starting others would pay."""
    start, done, total = time.perf_counter(), 0.0, sum(batch.cost for batch in batches)
    for k, batch in enumerate(batches, 1):
        yield from _here([batch], risk, None)
        spent, done = time.perf_counter() - start, done + batch.cost
        worthwhile = int(spent * (total - done) / done / _START_SECONDS)
        if spent > _START_SECONDS / 10 and (count := min(worthwhile, _kernels.cores())) > 1:
            yield from on_processes(batches[k:], risk, count)
            return


def on_processes(batches: list[Batch], risk: bool, count: int, tries: int = 3) -> Outcomes:
    """Work in a pool that ends with the work. One that was kept would hold stale modules."""
    pool = _pool(min(count, len(batches)))
    if pool is None:
        yield from _here(batches, risk, 1 if count == 1 else None)
        return
    lost = set()  # The death of one worker breaks the whole pool, so a new one takes over.
    try:
        # Killing the workers ends all that is pending, and loky trips over cancelled futures then.
        for k, outcome in on_executor(batches, risk, pool, cancel=False):
            if tries > 1 and isinstance(outcome, BrokenExecutor):
                lost.add(k)
            else:
                yield k, outcome
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()
    if lost:
        left = [batch for batch in batches if lost.issuperset(batch.places)]
        yield from on_processes(left, risk, count, tries - 1)


def _pool(count: int) -> Any:
    """A pool of processes, or None where there can be none."""
    if count < 2 or multiprocessing.current_process().daemon or getattr(sys, "frozen", False):
        return None
    # Unlike Python's own pools, loky neither forks nor runs the caller's script again.
    import loky

    try:
        return loky.ProcessPoolExecutor(
            count,
            timeout=300,  # Idle workers leave, should this process be killed.
            initializer=signal.signal,  # Ctrl-C is for this process to handle.
            initargs=(signal.SIGINT, signal.SIG_IGN),
            env=_ONE_THREAD,
        )
    except (OSError, NotImplementedError):  # Some sandboxes have no semaphores.
        return None


def on_executor(batches: list[Batch], risk: bool, executor: Any, cancel: bool = True) -> Outcomes:
    """Work on a `concurrent.futures` executor or a Dask client."""
    if hasattr(executor, "get_executor"):
        count, executor = sum(executor.nthreads().values()), executor.get_executor(pure=False)
    else:
        count = getattr(executor, "_max_workers", 0)
    pending: dict[Future[Any], list[Batch]] = {}
    finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    unsent = []
    try:
        for chunk in _chunks(batches, count or _kernels.cores()):
            try:  # cloudpickle, since lambdas and closures defeat the pickle of most executors.
                threaded = isinstance(executor, ThreadPoolExecutor)
                parcel = chunk if threaded else cloudpickle.dumps(chunk)
            except Exception:
                unsent += chunk
                continue
            future = executor.submit(_work, parcel, risk)
            pending[future] = chunk
            future.add_done_callback(finished.put)
        yield from _here(unsent, risk, 1)
        while pending:
            future = finished.get()
            yield from _collect(future, pending.pop(future), risk)
    finally:
        for future in pending if cancel else ():
            future.cancel()


def _chunks(batches: list[Batch], workers: int) -> Iterator[list[Batch]]:
    """Large chunks first to save messages, and ever smaller ones so that all end together."""
    left, chunk, cost = math.fsum(batch.cost for batch in batches), [], 0.0
    for batch in batches:
        chunk.append(batch)
        cost += batch.cost
        if cost >= min(left / (6 * workers), _CHUNK_COST) or batch is batches[-1]:
            yield chunk
            left, chunk, cost = left - cost, [], 0.0


def _work(parcel: bytes | list[Batch], risk: bool) -> dict[int, Result] | None:
    """A worker's task: the results by place, without failures, as exceptions may not pickle."""
    try:
        chunk = pickle.loads(parcel) if isinstance(parcel, bytes) else parcel
    except Exception:  # The worker lacks the module of a payoff.
        return None
    return {k: outcome for k, outcome in _here(chunk, risk, 1) if isinstance(outcome, Result)}


def _collect(future: Future[Any], chunk: list[Batch], risk: bool) -> Outcomes:
    try:
        results = future.result()
    except Exception as error:  # The executor itself failed.
        yield from ((k, error) for batch in chunk for k in batch.places)
        return
    if results is None:
        yield from _here(chunk, risk, 1)
        return
    for batch in chunk:
        for k, trade in zip(batch.places, batch.trades, strict=True):
            # A failure is repeated here, which gives its own exception with the traceback.
            yield k, results.get(k) or evaluate([trade], risk, 1)[0]


def _here(batches: list[Batch], risk: bool, threads: int | None) -> Outcomes:
    for batch in batches:
        yield from zip(batch.places, evaluate(batch.trades, risk, threads), strict=True)
