"""Shared fixtures: smaller limits on work, counts of calls, and the command line."""

import pkgutil
import shlex
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from kouext.cli import main
from kouext.pricing import price as pricer

# Limits on work and on waiting, which a test could not reach quickly. Users cannot set them.
LIMITS = {
    "pide_work": "kouext.pide.cost.BUDGET",
    "adjoint_nodes": "kouext.pide.sensitivities._MOST_KEPT",
    "fourier_work": "kouext.fourier.inversion._BUDGET",
    "fourier_strip_reach": "kouext.fourier.inversion._STRIP_REACH",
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


@pytest.fixture
def calls(monkeypatch):
    """The requests that reach the pricer in this process."""
    seen, evaluate = [], pricer.evaluate
    monkeypatch.setattr(pricer, "evaluate", lambda asked: seen.append(asked) or evaluate(asked))
    return seen


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder with the files of version 1: its status, output and errors."""
    monkeypatch.chdir(
        shutil.copytree(Path(__file__).parent / "inputs" / "version1", tmp_path / "desk")
    )

    def command(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return command
