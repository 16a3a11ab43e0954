import dataclasses
import multiprocessing
import pickle
import threading
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor

import loky
import numpy as np
import pytest
import threadpoolctl

import kouext as kx
from kouext.books import many
from tests.books.trades import PUT, alone, different, mixed
from tests.cases import SET1


def test_a_trade_is_an_immutable_value():
    trade = kx.Trade(SET1, PUT, 1, np.array([100, 90]), exercise=[0.5, 0.25], method="PIDE")
    same = kx.Trade(SET1, kx.Put(100.0), 1.0, (100.0, 90.0), exercise=(0.25, 0.5, 1))
    assert {trade, same, pickle.loads(pickle.dumps(trade)), eval(repr(trade), vars(kx))} == {trade}
    assert dataclasses.replace(trade, spot=(90, 100)) != trade
    with pytest.raises(AttributeError):
        trade.maturity = 2


@pytest.mark.parametrize(
    "change, message",
    [
        ({"spot": [(1, 2), (3, 4)]}, "make a Trade for each spot"),
        ({"maturity": -1}, "maturity must not be negative"),
        ({"tol": 0}, "tol must be positive"),
        ({"exercise": "american", "method": "fourier"}, "cannot price early exercise"),
    ],
)
def test_a_trade_is_checked_when_made(change, message):
    with pytest.raises(ValueError, match=message):
        kx.Trade(**{"model": SET1, "payoff": PUT, "maturity": 1, "spot": (1, 2), **change})


def test_bad_arguments_are_refused_before_any_work(calls):
    with pytest.raises(TypeError, match=r"trades\[1\] must be a Trade"):
        kx.price_many([*different(1), PUT])
    with pytest.raises(TypeError, match="sequence of Trade"):
        kx.price_many(different(1)[0])
    with pytest.raises(ValueError, match="'raise', 'return'"):
        kx.price_many(different(1), errors="ignore")
    for executor in (4, ThreadPoolExecutor):
        with pytest.raises(TypeError, match="executor must be"):
            kx.price_many(different(1), executor=executor)
    assert kx.price_many(iter([])) == calls == []


def test_quotes_are_those_of_price_in_the_order_of_the_trades():
    for trade, quote in zip(*mixed(), strict=True):
        single = alone(trade, seed=1)
        assert quote.method == trade.method
        assert abs(quote.value - single.value) <= quote.error + single.error
    assert kx.price_many(different(3)) == [alone(trade) for trade in different(3)]


def test_nearby_spots_share_one_call_and_keep_their_own_tolerances(calls):
    put, spots = kx.Put(100, on="min"), [(100, 90), (5000, 90), (120, 95), (110, 130)]
    quotes = kx.price_many(kx.Trade(SET1, put, 1, spot) for spot in spots)
    assert sorted(asked.tol.tolist() for asked in calls) == [
        pytest.approx([100e-6, 120e-6, 130e-6]),
        pytest.approx([5000e-6]),
    ]
    exact = kx.price(SET1, put, 1, spots, method="fourier").value
    np.testing.assert_allclose([quote.value for quote in quotes], exact, atol=5e-3)


def test_one_call_takes_a_bounded_number_of_trades(calls):
    kx.price_many(kx.Trade(SET1, PUT, 1, (100 + k / 100, 90), tol=0.1) for k in range(600))
    assert sorted(len(asked.spots) for asked in calls) == [88, 256, 256]


@pytest.mark.parametrize("count", [1, 3])
def test_threads_change_no_bit_and_use_one_kernel_thread_each(count, calls):
    trades, quotes = mixed()
    calls.clear()
    with ThreadPoolExecutor(count) as pool:
        assert kx.price_many(trades, executor=pool) == quotes
    assert {asked.threads for asked in calls} == {1}


def test_blas_threads_change_no_bit_and_are_restored():
    spots = [(100 + k / 10, 90) for k in range(100)]
    trades, results = [kx.Trade(SET1, PUT, 1, s, method="fourier") for s in spots], []
    for count in (1, 2):
        with threadpoolctl.threadpool_limits(count, "blas"):
            before = threadpoolctl.threadpool_info()
            results.append(kx.price_many(trades))
            with ThreadPoolExecutor(2) as pool:
                assert kx.price_many(trades, executor=pool) == results[-1]
            assert threadpoolctl.threadpool_info() == before
    assert results[0] == results[1]


def test_blas_is_restored_though_the_first_thread_to_price_is_not_the_last():
    def blas_threads():
        return {
            i["num_threads"] for i in threadpoolctl.threadpool_info() if i["user_api"] == "blas"
        }

    def price(entered, leave):
        def payoff(s1, s2):
            if armed:
                entered.set()
                assert leave.wait(30) and blas_threads() == {1}
            return s1

        armed = False
        trade = kx.Trade(SET1, payoff, 0, (100, 90))
        armed = True
        return kx.price_many([trade])[0].value

    events = [(threading.Event(), threading.Event()) for _ in range(2)]
    with ThreadPoolExecutor(
        1
    ) as passing:  # A thread that lives on would keep the setting to itself.
        original = passing.submit(threadpoolctl.threadpool_limits, 2, "blas").result()
    with ThreadPoolExecutor(2) as pool:
        futures = []
        for entered, leave in events:
            futures.append(pool.submit(price, entered, leave))
            entered.wait(30)
        for future, (_, leave) in zip(futures, events, strict=True):
            leave.set()
            assert future.result() == 100
        after = blas_threads()
    with original:
        assert after == {2}


@pytest.mark.parametrize("daemon, start_seconds", [(True, 1e-9), (False, 1e9)])
def test_a_daemon_or_a_small_book_starts_no_process(
    daemon, start_seconds, limit, monkeypatch, calls
):
    limit(worker_start_seconds=start_seconds)
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", daemon)
    kx.price_many(different(4))
    assert len(calls) == 4


def test_a_process_that_cannot_start_leaves_the_work_to_the_caller(monkeypatch):
    def refuse(*args, **options):
        raise NotImplementedError("no semaphores")

    monkeypatch.setattr(loky, "ProcessPoolExecutor", refuse)
    found = {k: result.row[0] for k, result in many.outcomes(different(3), jobs=2)}
    assert found == {k: alone(trade).value for k, trade in enumerate(different(3))}


def test_a_bad_trade_in_a_shared_call_fails_alone():
    def holed(s1, s2):
        return np.where((s1 == 101) & (s2 == 90) & armed, np.nan, s1 - s2)

    armed = False
    trades = [kx.Trade(SET1, holed, 0, (s, 90)) for s in (100, 101 - 1e-7, 101, 101 + 1e-7)]
    armed = True
    quotes = kx.price_many(trades, errors="return")
    assert isinstance(quotes.pop(2), ValueError)
    assert [quote.value for quote in quotes] == pytest.approx([10, 11, 11])
    with pytest.raises(ValueError, match=r"trades\[2\] .*holed.*101.0, 90.0.* must be finite"):
        kx.price_many(trades)


def test_a_foreign_exception_keeps_its_type_and_names_the_trade():
    rates = {"usd": 1}
    trade = kx.Trade(SET1, lambda s1, s2: s1 * rates["usd"], 1, (100, 90))
    rates.clear()
    with pytest.raises(KeyError, match=r"while pricing trades\[1\]"):
        kx.price_many([*different(1), trade])


def test_a_workers_warning_reaches_the_caller_and_names_the_trade():
    greedy = kx.Trade(SET1, PUT, 1, (100, 90), tol=1e-30, method="fourier")
    with ThreadPoolExecutor(1) as pool, pytest.warns(kx.AccuracyWarning) as caught:
        kx.price_many([*different(2), greedy], executor=pool)
    (warning,) = caught
    assert str(warning.message).startswith("trades[2] (Put(strike=100.0")
    assert warning.filename == __file__


class Failing:
    """An executor whose first task ends with `error`, while the others wait or end likewise."""

    def __init__(self, error, all_of_them):
        self.error, self.all_of_them, self.futures = error, all_of_them, []

    def submit(self, *task):
        self.futures.append(Future())
        if self.all_of_them or len(self.futures) == 1:
            self.futures[-1].set_exception(self.error)
        return self.futures[-1]


@pytest.mark.parametrize("error", [KeyboardInterrupt, BrokenExecutor])
def test_an_interrupt_or_a_failure_cancels_what_is_pending(error):
    executor = Failing(error(), all_of_them=False)
    with pytest.raises(error):
        kx.price_many(different(5), executor=executor)
    assert [future.cancelled() for future in executor.futures] == [False, *[True] * 4]


def test_a_broken_executors_error_can_be_returned():
    error = BrokenExecutor()
    assert (
        kx.price_many(different(2), executor=Failing(error, True), errors="return") == [error] * 2
    )


def test_progress_is_shown_only_when_asked(capsys):
    kx.price_many(different(3))
    assert not capsys.readouterr().err
    kx.price_many(different(3), progress=True)
    assert "3/3" in capsys.readouterr().err


def test_the_costliest_trade_is_kept_for_the_workers(calls, limit):
    limit(worker_start_seconds=1e9)
    kinds = "european", "american", [0.2, 0.4, 0.6, 0.8]
    kx.price_many(kx.Trade(SET1, PUT, 1, (100, 90), exercise=x, tol=0.1) for x in kinds)
    assert [calls[k].contract.exercise for k in (0, -1)] == ["european", "american"]
