"""A pool in which one process may die without the others, and none outlives its parent."""

import multiprocessing
import os
import queue
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from typing import Any

_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


class Died(BrokenExecutor):
    """A worker died during a task, and the others work on."""

    def __str__(self) -> str:
        return "the process that priced this trade died: it crashed, or ran out of memory"


def possible() -> bool:
    return not multiprocessing.current_process().daemon and not getattr(sys, "frozen", False)


class Pool:
    """Each process is an executor of its own, since one death fails all the tasks of an executor.

    A task gives None if no process can be started, as in a sandbox without semaphores.
    """

    def __init__(self, count: int) -> None:
        self._max_workers = count
        self._threads = ThreadPoolExecutor(count)  # Each waits for one process.
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._lifeline, self._held = multiprocessing.Pipe(duplex=False)

    def submit(self, *task: Any) -> Future[Any]:
        return self._threads.submit(self._run, *task)

    def close(self) -> None:
        """End the processes, in the middle of their tasks if need be."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._held.send(None)
        self._threads.shutdown()
        while not self._idle.empty():
            self._idle.get().shutdown()

    def _run(self, *task: Any) -> Any:
        try:
            process = self._idle.get_nowait()
        except queue.Empty:
            process = self._start()
        if process is None:
            return None
        try:
            result = process.submit(*task).result()
        except BaseException as error:
            process.shutdown(kill_workers=True)
            raise Died from error
        self._idle.put(process)
        return result

    def _start(self) -> Any:
        # Unlike Python's own pools, loky neither forks nor runs the caller's script again.
        import loky

        try:
            process = loky.ProcessPoolExecutor(
                1, initializer=_tether(), initargs=(self._lifeline,), env=_ONE_THREAD
            )
            process.submit(int).result()  # A failure to start shows here, not in a trade.
        except (OSError, NotImplementedError, BrokenExecutor):
            return None
        return process


def _tether() -> Callable[[Any], None]:
    """A worker's first act. A local function is sent whole, so it runs before kouext has loaded."""

    def tether(lifeline: Any) -> None:
        def follow() -> None:
            try:
                lifeline.poll(None)  # Until the parent writes to the other end, or is gone.
            finally:
                os._exit(1)

        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle.
        threading.Thread(target=follow, daemon=True).start()

    return tether
