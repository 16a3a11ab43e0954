"""One BLAS thread while trades are priced. More would change bits, and crowd out other workers.

Some libraries keep the setting for each thread, and others for the process. For those,
threadpoolctl lets only the thread that set a limit lift it, unless that thread has ended.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

from kouext import _kernels

_lock = threading.Lock()
_shared = contextlib.ExitStack()
_users = 0


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Each thread restores what it found, and the last to leave restores what the first found."""
    global _users
    with _lock:
        if not _users:
            _in_passing(lambda: _shared.enter_context(_limit()))
        _users += 1
    try:
        with _limit():
            yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _in_passing(_shared.close)


def _limit() -> Any:
    return _kernels.thread_pools("blas").limit(limits=1)


def _in_passing(call: Callable[[], Any]) -> None:
    thread = threading.Thread(target=call)
    thread.start()
    thread.join()
