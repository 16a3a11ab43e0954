"""Trades that differ in strike share their solves."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import kouext as kx
from kouext.books import many
from kouext.books.risk import Risk
from kouext.pricing import price as pricer
from tests.cases import SET1

SPOT, STRIKES = (100, 95), (85, 100, 110)


def ladder(kind=kx.Put, model=SET1, **options):
    return [kx.Trade(model, kind(strike), 1, SPOT, **options) for strike in STRIKES]


def paying(cash):
    return kx.KouModel((0.2, 0.3), 0.3, 0.05, dividends=([(0.5, cash)], []))


def by(function, t, **options):
    options = {"exercise": t.exercise, "tol": t.tol, **options}
    return function(t.model, t.payoff, t.maturity, t.spot, **options)


@pytest.mark.parametrize("kind", [kx.Put, kx.Call, kx.DigitalPut, kx.DigitalCall])
def test_strikes_share_one_call_and_match_fourier_with_their_greeks(kind, calls):
    trades = ladder(kind, tol=1e-3)
    quotes = kx.price_many(trades)
    assert len(calls) == 1
    for trade, quote in zip(trades, quotes, strict=True):
        exact = by(kx.price, trade, method="fourier")
        assert abs(quote.value - exact.value) <= quote.error <= 1e-3
        for greek in "delta", "gamma", "theta":
            wanted = np.asarray(getattr(exact, greek))
            assert getattr(quote, greek) == pytest.approx(wanted, abs=0.05 * abs(wanted).max())


def test_each_strike_keeps_its_own_tolerance(calls):
    terms = [(1, 1e-3), (100, 1e-1), (10_000, 1e-1)]
    trades = [kx.Trade(SET1, kx.Put(k), 1, (k, 0.9 * k), tol=tol) for k, tol in terms]
    quotes = kx.price_many(trades)
    assert [asked.tol.tolist() for asked in calls] == [pytest.approx([1e-1, 1e-1, 1e-3])]
    for trade, quote in zip(trades, quotes, strict=True):
        exact = by(kx.price, trade, method="fourier").value
        assert abs(quote.value - exact) <= quote.error <= trade.tol


def test_only_the_strike_that_misses_its_tolerance_is_warned_of():
    trades = ladder(method="fourier", tol=1e-3)
    trades.append(kx.Trade(SET1, kx.Put(120), 1, SPOT, method="fourier", tol=1e-30))
    with pytest.warns(kx.AccuracyWarning, match=r"trades\[3\].*tol=1e-30") as caught:
        kx.price_many(trades)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "model, exercise, count",
    [(SET1, "american", 1), (SET1, [0.3, 0.6], 1), (paying(5), "european", 3)],
)
def test_early_exercise_shares_strikes_and_cash_dividends_do_not(model, exercise, count, calls):
    trades = ladder(model=model, exercise=exercise, tol=0.02)
    quotes = kx.price_many(trades)
    assert len(calls) == count
    for trade, quote in zip(trades, quotes, strict=True):
        single = by(kx.price, trade)
        assert abs(quote.value - single.value) <= quote.error + single.error


def test_strikes_of_another_sign_do_not_share(calls):
    payoffs = [kx.Call(strike, on="spread") for strike in (-5, -4.5, 0, 4.5, 5)]
    quotes = kx.price_many(kx.Trade(SET1, payoff, 1, SPOT, tol=1e-2) for payoff in payoffs)
    assert sorted(len(asked.spots) for asked in calls) == [1, 2, 2]
    exact = [kx.price(SET1, payoff, 1, SPOT, method="fourier").value for payoff in payoffs]
    assert [quote.value for quote in quotes] == pytest.approx(exact, abs=1e-2)


def test_a_bad_strike_fails_alone(monkeypatch):
    def evaluate(asked, real=pricer.evaluate):
        if np.isclose(asked.spots[:, 0] / asked.contract.claims[0].terms.strike, 100 / 85).any():
            raise kx.ConvergenceError("not this one")
        return real(asked)

    trades = ladder(tol=1e-2)
    exact = [by(kx.price, trade, method="fourier").value for trade in trades[1:]]
    monkeypatch.setattr(pricer, "evaluate", evaluate)
    bad, *good = kx.price_many(trades, errors="return")
    assert str(bad) == "not this one"
    assert [quote.value for quote in good] == pytest.approx(exact, abs=1e-2)


def one_asset_put(strike):
    return kx.Put(strike, "asset1")


SKEWED = paying(0).replace({"leverage": (kx.Leverage([1], [[80, 120]], [[1.4, 0.8]]), None)})


@pytest.mark.parametrize(
    "kind, model",
    [(kx.Put, SET1), (kx.DigitalCall, paying(0)), (kx.Put, paying(0)), (one_asset_put, SKEWED)],
)
def test_each_strike_has_its_own_sensitivities(kind, model):
    trades = ladder(kind, model, tol=1e-2)
    for k, result in many.outcomes(trades, risk=Risk(listed=True)):
        options = {"method": "fourier"} if model is SET1 else {}
        risk = by(kx.sensitivities, trades[k], **options)
        wanted = np.array([x for path, x in risk.items() if not path.startswith("leverage")])
        assert result.sensitivities == pytest.approx(wanted, rel=0.03, abs=1e-3 * abs(wanted).max())


def test_the_number_of_workers_changes_no_bit():
    trades = [kx.Trade(SET1, kx.Put(80 + k / 10), 1, SPOT, tol=0.1) for k in range(300)]
    quotes = kx.price_many(trades)
    for count in 1, 4:
        with ThreadPoolExecutor(count) as pool:
            assert kx.price_many(trades, executor=pool) == quotes
