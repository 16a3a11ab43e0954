"""Under leverage a price is not homogeneous in spot and strike, so nothing may scale them."""

import numpy as np
import pytest

import kouext as kx

SKEW = kx.Leverage([0.3, 1], [[70, 100, 130], [60, 95, 150]], [[1.8, 1, 0.7], [1.5, 1.1, 0.8]])
JUMPS = kx.Jumps(0.6, kx.DoubleExponential(0.3, 12, 7), kx.DoubleExponential(0.5, 9, 11))
MODEL = kx.KouModel((0.2, 0.3), 0.4, 0.03, jumps=JUMPS, leverage=(SKEW, None))
SPOT, STRIKES = (100, 90), [80, 100, 115]


@pytest.mark.parametrize(
    ("on", "exercise"),
    [("asset1", "european"), ("asset2", "european"), ("min", "european"), ("asset1", [0.25])],
)
def test_chains_and_books_agree_with_single_prices(on, exercise):
    terms = {"exercise": exercise, "tol": 1e-2}
    chain = kx.price_chain(MODEL, kx.Put(1, on), 0.5, SPOT, STRIKES, **terms)
    book = kx.price_many([kx.Trade(MODEL, kx.Put(k, on), 0.5, SPOT, **terms) for k in STRIKES])
    for k, strike in enumerate(STRIKES):
        alone = kx.price(MODEL, kx.Put(strike, on), 0.5, SPOT, **terms)
        assert abs(chain.value[k] - alone.value) <= chain.error[k] + alone.error
        assert abs(book[k].value - alone.value) <= book[k].error + alone.error


def test_implied_volatility_feels_the_leverage():
    doubled = kx.KouModel((0.1, 0.3), 0, 0.03, leverage=(kx.Leverage([1], [[100]], [[2]]), None))
    found = [kx.implied_volatility(doubled, kx.Put(90, on), 1, SPOT) for on in ("asset1", "asset2")]
    np.testing.assert_allclose(found, [0.2, 0.3], atol=5e-5)


def test_a_narrow_payoff_is_found_where_only_the_leverage_takes_the_price():
    def band(s1, s2):
        return 1.0 * ((s1 > 150) & (s1 < 151))

    wide = kx.KouModel((0.02, 0.3), 0, 0.03, leverage=(kx.Leverage([1], [[100]], [[20]]), None))
    plain = kx.KouModel((0.4, 0.3), 0, 0.03)
    ends = kx.price_chain(plain, kx.DigitalCall(1, "asset1"), 1, SPOT, [150, 151], method="fourier")
    quote = kx.price(wide, band, 1, SPOT, tol=2e-4)
    assert abs(quote.value + np.diff(ends.value).item()) <= quote.error


def test_a_fit_does_not_ignore_the_leverage_of_its_start():
    put = kx.Put(80, "asset1")
    fit = kx.calibrate(MODEL, [kx.Observed(put, 1, volatility=0.3)], SPOT, free="sigma[0]")
    assert fit.model.leverage == MODEL.leverage
    assert kx.implied_volatility(fit.model, put, 1, SPOT) == pytest.approx(0.3, abs=1e-4)
