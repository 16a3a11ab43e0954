"""Real Dask clusters, on the loopback address."""

import os
import signal
import threading

import pytest

import kouext as kx
from tests.books.trades import LOOPBACK, alone, different, fatal, mixed

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """Of one worker process, which is forked from a server so that it restarts quickly."""
    import dask

    settings = {
        "distributed.worker.multiprocessing-method": "forkserver",
        "temporary-directory": str(tmp_path_factory.mktemp("dask")),
    }
    with dask.config.set(settings):
        distributed.utils.get_mp_context().set_forkserver_preload(["kouext", "distributed"])
        with (
            distributed.LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as local,
            local.get_client() as client,
        ):
            yield client


@pytest.fixture
def impatient(limit):
    limit(cluster_poll_seconds=0.05)
    limit(cluster_patience=20)
    limit(cluster_call_seconds=0.1)


def test_a_cluster_changes_no_bit(client, calls):
    trades, quotes = mixed()
    calls.clear()
    assert kx.price_many(trades, executor=client) == quotes
    assert not calls


def test_a_worker_that_dies_by_chance_loses_nothing(client, tmp_path):
    trades = [*different(3), *fatal([101], tmp_path / "died")]
    assert kx.price_many(trades, executor=client) == [alone(trade) for trade in trades]
    assert (tmp_path / "died").exists()


def test_a_trade_that_kills_its_worker_fails_alone_and_at_the_cost_of_few_workers(client):
    def deaths():
        return sum(event.get("action") == "remove-worker" for _, event in client.get_events("all"))

    before = deaths()
    trades = [*fatal([101, 101 + 1e-7]), *different(3)]
    bad, *good = kx.price_many(trades, executor=client, errors="return")
    assert "died" in str(bad) and good == [alone(trade) for trade in trades[1:]]
    assert deaths() - before == 3  # Among the others, with its group, and alone.


def test_a_worker_with_another_version_is_refused(client, monkeypatch):
    theirs = kx.__version__
    monkeypatch.setattr(kx, "__version__", "99.1")
    with pytest.raises(ConnectionError, match=f"has kouext {theirs}, but this is 99.1"):
        kx.price_many(different(2), executor=client)


@pytest.mark.parametrize(
    "fault, message",
    [("none", "no workers for 1 seconds"), ("freeze", "not answered"), ("close", "shut down")],
)
def test_a_lost_cluster_ends_the_call_and_says_why(fault, message, impatient):
    over = threading.Event()
    with distributed.LocalCluster(n_workers=0, processes=False, **LOOPBACK) as local:
        faults = {
            "none": lambda: None,
            "freeze": lambda: local.loop.add_callback(over.wait, 30),
            "close": lambda: threading.Timer(0.3, local.close).start(),
        }
        with distributed.Client(local.scheduler_address) as client:
            faults[fault]()
            found = kx.price_many(different(2), executor=client, errors="return")
            over.set()
        assert [message in str(each) for each in found] == [True, True]
        found = kx.price_many(different(2), executor=client, errors="return")
        assert ["shut down" in str(each) for each in found] == [True, True]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_frozen_worker_ends_the_call(client, impatient):
    (worker,) = client.run(os.getpid).values()
    os.kill(worker, signal.SIGSTOP)
    try:
        with pytest.raises(ConnectionError, match="only frozen ones"):
            kx.price_many(different(1), executor=client)
    finally:
        os.kill(worker, signal.SIGCONT)


def test_workers_that_the_program_has_ordered_are_waited_for(impatient, monkeypatch):
    monkeypatch.setattr(distributed.LocalCluster, "plan", {"in a queue of jobs"})
    local = distributed.LocalCluster(n_workers=0, processes=False, **LOOPBACK)
    with local, local.get_client() as client:
        threading.Timer(1.5, local.scale, [1]).start()
        assert kx.price_many(different(1), executor=client) == [alone(different(1)[0])]
