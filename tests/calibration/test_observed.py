import dataclasses
import pickle

import pytest

import kouext as kx

PUT = kx.Put(90, "asset1")


def test_a_bid_and_an_ask_are_fitted_at_their_middle():
    market = kx.KouModel((0.27, 0.2), 0, 0.03)
    value = kx.price(market, PUT, 1, (100, 100), method="fourier").value
    quote = kx.Observed(PUT, 1, bid=value - 0.1, ask=value + 0.1)
    fit = kx.calibrate(market.replace({"sigma[0]": 0.1}), [quote], (100, 100), free=["sigma[0]"])
    assert fit.model.sigma[0] == pytest.approx(0.27)
    assert quote.price is None and dataclasses.replace(quote, weight=1) == quote


def test_a_quote_that_was_pickled_without_bid_and_ask_is_whole():
    quote, old = (kx.Observed(PUT, 1, price=4) for _ in range(2))
    del vars(old)["bid"], vars(old)["ask"]
    opened = pickle.loads(pickle.dumps(old))
    assert (opened, hash(opened), opened.mid) == (quote, hash(quote), 4)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"bid": 1}, "a bid needs an ask"),
        ({"bid": 2, "ask": 1}, "the ask 1 is below the bid 2"),
        ({"bid": 1, "ask": 2, "price": 1.5}, "exactly one"),
        ({"bid": 1, "ask": float("nan")}, "ask"),
    ],
)
def test_a_faulty_spread_is_refused(terms, message):
    with pytest.raises(ValueError, match=message):
        kx.Observed(PUT, 1, **terms)
