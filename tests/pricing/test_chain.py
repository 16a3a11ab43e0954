import numpy as np
import pytest

import kouext as kx
from tests.cases import SET1

SPOT, MATURITIES, STRIKES = (100, 95), (0.25, 1), (85, 100, 110)
CURVED = kx.KouModel(
    (kx.Curve([0.5, 1], [0.15, 0.3]), 0.2),
    -0.3,
    kx.Curve([0.1, 1], [0.01, 0.05]),
    dividend_yield=(0.02, 0),
)
PAYING = kx.KouModel((0.2, 0.3), 0.3, 0.05, dividends=([(0.5, 4)], []))


def singles(model, make, maturities, strikes, field="value", **options):
    quotes = [[kx.price(model, make(k), t, SPOT, **options) for k in strikes] for t in maturities]
    return np.array([[getattr(quote, field) for quote in row] for row in quotes])


@pytest.mark.parametrize(
    "model, make, strikes",
    [
        (SET1, kx.Put, STRIKES),
        (CURVED, lambda k: kx.Call(k, on="max"), STRIKES),
        (SET1, lambda k: kx.DigitalCall(k, on="min"), STRIKES),
        (SET1, lambda k: kx.Put(k, on="min", fixings=(110, 90)), (1.1, 0.8, 1.1)),
        (SET1, lambda k: kx.Call(k, on="spread"), (5, -10, 0, 1e-40, -2, 20)),
    ],
)
def test_each_entry_is_within_its_error_of_fourier(model, make, strikes):
    chain = kx.price_chain(model, make(7), MATURITIES, SPOT, strikes, tol=2e-3)
    exact = singles(model, make, MATURITIES, strikes, method="fourier")
    assert chain.method == "pide" and (chain.error <= 2e-3).all()
    assert (abs(chain.value - exact) <= chain.error + 1e-9).all()


@pytest.mark.parametrize("make", [kx.Put, kx.DigitalPut, lambda k: kx.Call(-k / 9, on="spread")])
def test_the_greeks_are_those_of_each_strike(make):
    strikes = [make(k).strike for k in STRIKES]
    chain = kx.price_chain(SET1, make(1), [1], SPOT, strikes, method="fourier")
    for field in "value", "delta", "gamma", "theta":
        exact = singles(SET1, make, [1], STRIKES, field, method="fourier")
        np.testing.assert_allclose(getattr(chain, field), exact, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize(
    "model, exercise, count",
    [(SET1, "american", 2), (PAYING, "european", 1 + 3), (PAYING, "american", 1 + 3)],
)
def test_strikes_share_solves_until_a_dividend_is_paid(model, exercise, count, calls):
    options = {"exercise": exercise, "tol": 0.02}
    chain = kx.price_chain(model, kx.Put(1), MATURITIES, SPOT, STRIKES, **options)
    assert len(calls) == count
    wanted = singles(model, kx.Put, MATURITIES, STRIKES, **options)
    np.testing.assert_allclose(chain.value, wanted, atol=0.04)


def test_a_bermudan_takes_the_times_before_each_maturity():
    chain = kx.price_chain(SET1, kx.Put(1), [0.1, 0.5, 1], SPOT, 115, exercise=[0.2, 0.5], tol=5e-3)
    for value, maturity, times in zip(
        chain.value, [0.1, 0.5, 1], [[0.1], [0.2], [0.2, 0.5]], strict=True
    ):
        single = kx.price(SET1, kx.Put(115), maturity, SPOT, exercise=times, tol=5e-3)
        assert value == pytest.approx(single.value, abs=1e-2)


def test_the_default_tolerance_is_each_entrys_own():
    chain = kx.price_chain(SET1, kx.Put(1, on="asset1"), 1, SPOT, [50, 100, 400])
    exact = singles(SET1, lambda k: kx.Put(k, on="asset1"), [1], [50, 100, 400], method="fourier")
    assert (abs(chain.value - exact) <= [1e-4, 1e-4, 4e-4]).all()


def test_monte_carlo_agrees_within_its_errors():
    chain = kx.price_chain(SET1, kx.Put(1), [1], SPOT, STRIKES, method="monte_carlo", tol=0.1)
    exact = singles(SET1, kx.Put, [1], STRIKES, method="fourier")
    assert (abs(chain.value - exact) <= 6 * chain.error).all()


def test_the_axes_are_those_of_the_maturities_and_the_strikes():
    assert kx.price_chain(SET1, kx.Put(1), [0], SPOT, STRIKES).value == pytest.approx(
        np.array([[0, 2.5, 12.5]])
    )
    assert kx.price_chain(SET1, kx.Put(1), 0, SPOT, 100).value == 2.5
    assert kx.price_chain(SET1, kx.Put(1), [], SPOT, STRIKES).value.shape == (0, 3)
    assert kx.price_chain(SET1, kx.Put(1), MATURITIES, SPOT, []).gamma.shape == (2, 0, 2, 2)


def test_one_warning_counts_the_entries_that_miss_the_tolerance():
    with pytest.warns(kx.AccuracyWarning, match="tol=1e-30 .* 6 of 6") as caught:
        kx.price_chain(SET1, kx.Put(1), MATURITIES, SPOT, STRIKES, tol=1e-30, method="fourier")
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    "change, error, message",
    [
        ({"payoff": np.maximum}, TypeError, "built-in"),
        ({"payoff": kx.KnockOut(kx.Put(100), below=50, on="min")}, TypeError, "built-in"),
        ({"model": None}, TypeError, "KouModel"),
        ({"maturities": [1, -1]}, ValueError, "maturities must not be negative"),
        ({"maturities": [1, 1e9]}, ValueError, "maturit"),
        ({"strikes": [100, np.nan]}, ValueError, "strikes must be finite"),
        ({"strikes": np.ones(500_001)}, ValueError, "at most 1,000,000"),
        ({"spot": [SPOT, SPOT]}, ValueError, "one pair"),
        ({"tol": 0}, ValueError, "tol must be positive"),
        ({"exercise": [2]}, ValueError, "exercise"),
        ({"exercise": "american", "method": "fourier"}, ValueError, "early exercise"),
        ({"model": PAYING, "method": "fourier"}, ValueError, "dividends"),
        ({"method": "tree"}, ValueError, "method"),
    ],
)
def test_bad_input_is_refused_before_any_work(change, error, message, calls):
    terms = {"model": SET1, "payoff": kx.Put(1), "maturities": MATURITIES, "spot": SPOT}
    with pytest.raises(error, match=message):
        kx.price_chain(**terms | {"strikes": STRIKES} | change)
    assert not calls
