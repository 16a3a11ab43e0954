"""Real processes. Each takes a second to start, so a test asks several things of them."""

import multiprocessing
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor

import pytest

import kouext as kx
from kouext.books import many
from tests.books.trades import alone, different, fatal, mixed
from tests.cases import SET1

psutil = pytest.importorskip("psutil")


def test_spawned_processes_change_no_bit_and_their_breaking_can_be_returned(calls):
    trades, quotes = mixed()
    calls.clear()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert kx.price_many(trades, executor=pool) == quotes
        assert not calls

        lock = threading.Lock()
        stuck = kx.Trade(SET1, lambda s1, s2: s1 + lock.locked(), 1, (100, 90), tol=0.01)
        assert kx.price_many([stuck], executor=pool)[0].value == pytest.approx(100, abs=0.01)

        refused = kx.Trade(SET1, lambda s1, s2: s1, 1, (100, 90), method="fourier")
        bad, good = kx.price_many([refused, *different(1)], executor=pool, errors="return")
        assert "no transform" in str(bad) and good == alone(different(1)[0])

        for doomed in fatal([101]), different(2):  # The second finds the pool broken.
            found = kx.price_many(doomed, executor=pool, errors="return")
            assert [isinstance(each, BrokenExecutor) for each in found] == [True] * len(doomed)
        with pytest.raises(BrokenExecutor, match=r"while pricing trades\["):
            kx.price_many(different(2), executor=pool)


def test_a_trade_that_kills_its_worker_fails_alone_even_in_a_shared_call(calls):
    trades = [*fatal([101 - 1e-7, 101 + 1e-7, 101]), *different(8)]
    found = dict(many.outcomes(trades, jobs=2))
    assert "died" in str(found.pop(2)) and not calls
    values = {k: result.row[0] for k, result in found.items()}
    assert values == {k: alone(trade).value for k, trade in enumerate(trades) if k != 2}


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_stopping_early_ends_busy_workers_quietly(capfd):
    before, caller = set(multiprocessing.active_children()), os.getpid()

    def endless(s1, s2):
        return s1 if os.getpid() == caller else time.sleep(600)

    results = many.outcomes([kx.Trade(SET1, endless, 1, (100, 90)), *different(9)], jobs=2)
    next(results)
    assert len(set(multiprocessing.active_children()) - before) == 2
    results.close()
    assert set(multiprocessing.active_children()) <= before
    assert capfd.readouterr() == ("", "")


SCRIPT = """\
import os, time
allowed, caller = os.sched_getaffinity(0), os.getpid()
import kouext as kx
model = kx.KouModel((0.1, 0.2), 0.3, 0)
kx.solve(model, kx.Put(1), 1, grid=kx.Grid.around_strike((270, 200), 1, 9), steps=2, threads=2)
print("started", os.sched_getaffinity(0) == allowed, flush=True)

def payoff(s1, s2):
    if os.getpid() != caller:
        os.write(1, f"working {os.sched_getaffinity(0) == allowed}\\n".encode())
        time.sleep(60)
    return s1

kx.books.workers._START_SECONDS = 1e-9
kx._kernels.cores = lambda: 2
kx.price_many(kx.Trade(model, payoff, t, (1, 2), tol=0.1) for t in (1, 2, 3))
"""


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs Linux")
def test_workers_of_an_unguarded_script_are_not_pinned_and_end_when_it_is_killed(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    command, variables = [sys.executable, tmp_path / "script.py"], {"OMP_PROC_BIND": "true"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | variables) as script:
        lines = [script.stdout.readline() for _ in range(3)]
        children = psutil.Process(script.pid).children(recursive=True)
        script.kill()
    assert lines == [b"started True\n", b"working True\n", b"working True\n"]
    deadline = time.monotonic() + 10
    while any(map(running, children)) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert len(children) >= 2 and not any(map(running, children))


def running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
