"""Where batches run: in this process, in a pool of its own, or on the caller's executor."""

import math
import pickle
import queue
import time
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from typing import Any

import cloudpickle

from kouext import _kernels
from kouext.books import blas, cluster, pool
from kouext.books.batches import Batch, Outcome, Result, evaluate
from kouext.books.risk import Risk

# Each batch with the outcomes of its trades, in any order. Closing it cancels the rest.
Finished = Generator[tuple[Batch, list[Outcome]], None, None]

_START_SECONDS = 0.7  # A new process takes this long to import NumPy and SciPy.
_CHUNK_COST = 32


def on_cores(batches: list[Batch], risk: Risk) -> Finished:
    """Work in this process, until its pace shows that starting others would pay.

    It starts with the cheapest batches, since the costliest one may be a large part of the book.
    """
    start, done, total = time.perf_counter(), 0.0, sum(batch.cost for batch in batches)
    for k, batch in enumerate(reversed(batches), 1):
        yield from _here([batch], risk, None)
        spent, done = time.perf_counter() - start, done + batch.cost
        worthwhile = int(spent * (total - done) / done / _START_SECONDS)
        if spent > _START_SECONDS / 10 and (count := min(worthwhile, _kernels.cores())) > 1:
            yield from on_processes(batches[:-k], risk, count)
            return


def on_processes(batches: list[Batch], risk: Risk, count: int) -> Finished:
    """Work in a pool, unless this process would do as well."""
    if min(count, len(batches)) < 2:
        return _here(batches, risk, 1 if count == 1 else None)
    return in_pool(batches, risk, count)


def in_pool(batches: list[Batch], risk: Risk, count: int | None) -> Finished:
    """Works in a new pool of processes. One that was kept would hold stale modules."""
    if not batches or not pool.possible():
        yield from _here(batches, risk, None)
        return
    with closing(pool.Pool(min(count or _kernels.cores(), len(batches)))) as processes:
        yield from on_executor(batches, risk, processes)


def on_cluster(batches: list[Batch], risk: Risk, client: Any) -> Finished:
    with closing(cluster.Cluster(client)) as executor:
        yield from on_executor(batches, risk, executor)


def on_executor(batches: list[Batch], risk: Risk, executor: Any) -> Finished:
    """Runs the batches. One whose worker died is tried again alone, after all the others."""
    count, suspects = getattr(executor, "_max_workers", 0) or _kernels.cores(), []
    with closing(_send(_chunks(batches, count), risk, executor)) as finished:
        for batch, outcomes in finished:
            if isinstance(outcomes[0], pool.Died):
                suspects.append(batch)
            else:
                yield batch, outcomes
    for batch in suspects:
        yield batch, _alone(batch, risk, executor)


def _alone(batch: Batch, risk: Risk, executor: Any) -> list[Outcome]:
    """Retries a batch whole, which keeps its results the same, and then trade by trade."""
    [(_, outcomes)] = _send([[batch]], risk, executor)
    if len(outcomes) == 1 or not isinstance(outcomes[0], pool.Died):
        return outcomes
    singles = (Batch([k], [t], batch.cost) for k, t in zip(batch.places, batch.trades, strict=True))
    return [_alone(single, risk, executor)[0] for single in singles]


def _send(chunks: Iterable[list[Batch]], risk: Risk, executor: Any) -> Finished:
    pending: dict[Future[Any], list[Batch]] = {}
    finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    try:
        for chunk in chunks:
            future = _submit(chunk, risk, executor)
            pending[future] = chunk
            future.add_done_callback(finished.put)
        while pending:
            try:
                future = finished.get(timeout=cluster.POLL_SECONDS)
            except queue.Empty:
                if isinstance(executor, cluster.Cluster):
                    executor.poll()
            else:
                yield from _collect(future, pending.pop(future), risk)
    finally:
        for future in pending:
            future.cancel()


def _chunks(batches: list[Batch], workers: int) -> Iterator[list[Batch]]:
    """Groups the batches: large chunks first to save messages, then smaller to end together."""
    left, chunk, cost = math.fsum(batch.cost for batch in batches), [], 0.0
    for batch in batches:
        chunk.append(batch)
        cost += batch.cost
        if cost >= min(left / (6 * workers), _CHUNK_COST) or batch is batches[-1]:
            yield chunk
            left, chunk, cost = left - cost, [], 0.0


def _submit(chunk: list[Batch], risk: Risk, executor: Any) -> Future[Any]:
    """The future of `_work`, also if the chunk cannot be sent or the executor is broken."""
    unsent: Future[Any] = Future()
    try:  # cloudpickle, since lambdas and closures defeat the pickle of most executors.
        parcel = chunk if isinstance(executor, ThreadPoolExecutor) else cloudpickle.dumps(chunk)
    except Exception:
        unsent.set_result(None)
        return unsent
    try:
        sent: Future[Any] = executor.submit(_work, parcel, risk)
    except Exception as error:
        unsent.set_exception(error)
        return unsent
    return sent


def _work(parcel: bytes | list[Batch], risk: Risk) -> list[list[Result | None]] | None:
    """A worker's task. None leaves a trade or all to the caller, as exceptions may not pickle."""
    try:
        chunk = pickle.loads(parcel) if isinstance(parcel, bytes) else parcel
    except Exception:  # The worker lacks the module of a payoff.
        return None
    with blas.one_thread():
        finished = [outcomes for _, outcomes in _here(chunk, risk, 1)]
    return [[each if isinstance(each, Result) else None for each in own] for own in finished]


def _collect(future: Future[Any], chunk: list[Batch], risk: Risk) -> Finished:
    try:
        results = future.result()
    except cluster.Lost:
        raise
    except Exception as error:  # The executor itself failed.
        for batch in chunk:
            yield batch, [error for _ in batch.trades]
        return
    if results is None:
        yield from _here(chunk, risk, 1)
        return
    for batch, own in zip(chunk, results, strict=True):
        # A failure is repeated here, which gives its own exception with the traceback.
        pairs = zip(own, batch.trades, strict=True)
        yield batch, [result or evaluate([trade], risk, 1)[0] for result, trade in pairs]


def _here(batches: list[Batch], risk: Risk, threads: int | None) -> Finished:
    for batch in batches:
        yield batch, evaluate(batch.trades, risk, threads)
