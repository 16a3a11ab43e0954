"""A Dask cluster as an executor that cannot hang.

Any call to a scheduler may block for ever, so only daemon threads make such calls.
"""

import contextlib
import functools
import logging
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from typing import Any

import cloudpickle

from kouext.books.pool import Died

POLL_SECONDS = 1.0
_PATIENCE = 30  # It gives up after so many idle polls. Dask restarts a worker well within that.
_CONNECT_SECONDS = 10
_CALL_SECONDS = 5  # This is the wait for a call that the work can do without.


class Lost(BrokenExecutor, ConnectionError):
    """The cluster can do no more of the work."""


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._max_workers = 0
        self._polls_since_answer = self._polls_since_worker = 0
        # Workers that this program has ordered may wait long in a queue of jobs.
        self._awaited = True
        self._answered, self._closed = threading.Event(), threading.Event()
        threading.Thread(target=self._ask, daemon=True).start()
        self._answered.wait(_CALL_SECONDS)

    def submit(self, *task: Any) -> Future[Any]:
        future: Future[Any] = Future()
        name = f"kouext-{uuid.uuid4()}"
        try:
            sent = self._executor.submit(_guard(), version(), name, cloudpickle.dumps(task))
        except Exception as error:
            raise Lost("the cluster was shut down") from error
        sent.add_done_callback(lambda _: self._saw_worker())  # It may be gone by the next poll.
        sent.add_done_callback(functools.partial(_pass_on, future))
        return future

    def poll(self) -> None:
        """To be called whenever `POLL_SECONDS` have passed without a result."""
        self._polls_since_answer += 1
        if not (self._awaited and getattr(self._client.cluster, "plan", None)):
            self._polls_since_worker += 1
        seconds = f"{_PATIENCE * POLL_SECONDS:g} seconds"
        if self._client.status == "closed":
            raise Lost("the cluster was shut down")
        if self._polls_since_answer > _PATIENCE:
            raise Lost(f"the cluster's scheduler has not answered for {seconds}")
        if self._polls_since_worker > _PATIENCE:
            raise Lost(f"the cluster has had no workers for {seconds}, or only frozen ones")

    def close(self) -> None:
        """Cancel what is pending, and leave the client running."""
        self._closed.set()
        _briefly(lambda: self._executor.shutdown(wait=False))

    def _saw_worker(self) -> None:
        self._polls_since_worker, self._awaited = 0, False

    def _ask(self) -> None:
        last_beats: list[float] = []
        while not self._closed.is_set():
            with contextlib.suppress(Exception):
                self._max_workers = sum(self._client.nthreads().values())
                self._polls_since_answer = 0
                # The scheduler lists a frozen worker for minutes, but its heartbeat stops.
                beats = [x["last_seen"] for x in self._client.scheduler_info()["workers"].values()]
                if beats and beats != last_beats:
                    self._saw_worker()
                last_beats = beats
            self._answered.set()
            self._closed.wait(POLL_SECONDS)


@contextlib.contextmanager
def connect(address: str, say: Callable[[str], Any]) -> Iterator[Any]:
    """A client of the scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask: pip install 'kouext[dask]'") from None
    try:
        if not address.strip():  # Dask would start a cluster of its own.
            raise ValueError("the address is empty")
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address!r}: {error}") from None
    try:
        notice = "the cluster has no workers yet; waiting for one"
        _briefly(lambda: client.nthreads() or say(notice))
        yield client
    finally:
        logging.getLogger("distributed.client").disabled = True  # It would log the lost scheduler.
        _briefly(client.close)


def version() -> str:
    return str(sys.modules["kouext"].__version__)  # The package lies above this layer.


def _briefly(call: Callable[[], Any]) -> None:
    """Make a call whose failure does not matter, and do not wait long for it."""

    def quietly() -> None:
        with contextlib.suppress(Exception):
            call()

    thread = threading.Thread(target=quietly, daemon=True)
    thread.start()
    thread.join(_CALL_SECONDS)


def _guard() -> Callable[..., Any]:
    """A worker's task. A local function is sent whole, so it runs whatever the worker has."""

    def guarded(wanted: str, name: str, task: bytes) -> Any:
        import pickle

        from distributed import Event

        if (found := __import__("kouext").__version__) != wanted:
            raise ImportError(f"it has kouext {found}, but this is {wanted}; install the same")
        # Dask would let a fatal task kill four workers, which may be all that there are.
        if (begun := Event(name)).is_set():
            begun.clear()
            raise ChildProcessError
        begun.set()
        try:
            function, *arguments = pickle.loads(task)
            return function(*arguments)
        finally:
            begun.clear()

    return guarded


def _pass_on(future: Future[Any], sent: Future[Any]) -> None:
    from distributed import KilledWorker

    if not future.set_running_or_notify_cancel():
        return
    if sent.cancelled():
        future.set_exception(Lost("the cluster was shut down, or cancelled the work"))
    elif isinstance(error := sent.exception(), ChildProcessError | KilledWorker | SystemExit):
        future.set_exception(Died())
    elif error:
        future.set_exception(Lost(f"a worker of the cluster cannot be used: {error}"))
    else:
        future.set_result(sent.result())
