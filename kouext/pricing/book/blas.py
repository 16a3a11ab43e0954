"""One BLAS thread while trades are priced. More would change bits, and crowd out other workers."""

import contextlib
import functools
import threading
from collections.abc import Iterator

import threadpoolctl

_controller = functools.cache(threadpoolctl.ThreadpoolController)
_lock = threading.Lock()
_limit = contextlib.ExitStack()
_users = 0


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """The setting belongs to the process, so the last thread to leave restores it."""
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()
