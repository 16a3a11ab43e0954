"""The two ways in which a test may look behind the public interface."""

import pkgutil
import sys
from contextlib import contextmanager

import pytest

# Limits on work and on waiting, which a test would take minutes to reach. Users cannot set them.
LIMITS = {
    "pide_work": "kouext.pide.cost.BUDGET",
    "adjoint_nodes": "kouext.pide.sensitivities._MOST_KEPT",
    "fourier_work": "kouext.fourier.inversion._BUDGET",
    "monte_carlo_work": "kouext.monte_carlo._BUDGET",
    "monte_carlo_batch": "kouext.monte_carlo._BATCH",
    "solver_iterations": "kouext.operators.solvers.MAX_ITERATIONS",
    "fit_rounds": "kouext.calibration.descent._ROUNDS",
    "table_rows": "kouext.files.table.MAX_ROWS",
    "timing_seconds": "kouext.paper.timing._REPEAT_FOR",
    "worker_start_seconds": "kouext.books.workers._START_SECONDS",
    "cluster_connect_seconds": "kouext.books.cluster._CONNECT_SECONDS",
    "cluster_call_seconds": "kouext.books.cluster._CALL_SECONDS",
    "cluster_poll_seconds": "kouext.books.cluster.POLL_SECONDS",
    "cluster_patience": "kouext.books.cluster._PATIENCE",
}


@pytest.fixture
def limit(monkeypatch):
    """Sets some of the `LIMITS` for one test, as in ``limit(table_rows=3)``."""

    def limit(**values):
        for name, value in values.items():
            module, _, constant = LIMITS[name].rpartition(".")
            monkeypatch.setattr(pkgutil.resolve_name(module), constant, value)

    return limit


@pytest.fixture
def small_budget(limit):
    """Lets a tolerance be out of reach in a moment, and not after half a minute."""
    limit(pide_work=5e7)


@pytest.fixture
def calls_of():
    """Observes the calls of some functions in this thread, and changes nothing.

    ``with calls_of(f, g) as seen`` lists the result of each call. It serves to count work, since
    no test is timed.
    """

    @contextmanager
    def calls_of(*functions):
        seen, codes, previous = [], {id(f.__code__) for f in functions}, sys.getprofile()

        def observe(frame, event, result):
            if event == "return" and id(frame.f_code) in codes:
                seen.append(result)

        sys.setprofile(observe)
        try:
            yield seen
        finally:
            sys.setprofile(previous)

    return calls_of
