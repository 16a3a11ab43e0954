"""Barriers and notes in `sensitivities`, in books, and with each method."""

import pickle
from dataclasses import replace

import pytest
from pytest import approx

import kouext as kx
from tests.models import DIFFUSION, JUMPY, QUARTERS
from tests.reference import quantlib

PUT = kx.Put(100, on="min")
OUT = kx.KnockOut(PUT, below=80, rebate=2)
ON_DATES = kx.KnockIn(PUT, below=80, monitoring=(0.5, 1))
NOTE = kx.Autocallable(
    (0.5, 1), fixings=(100, 100), notional=100, coupon=0.04, knock_in=0.7, payment_lag=0.25
)
SPOT = 100, 95


@pytest.mark.parametrize("kind", [kx.KnockOut, kx.KnockIn])
def test_the_sensitivities_of_a_barrier_are_the_derivatives_of_its_closed_form(kind):
    option = kind(kx.Call(100, on="asset1"), below=85, rebate=3)
    risk = kx.sensitivities(DIFFUSION, option, 1, SPOT, tol=1e-4)
    for path, value in DIFFUSION.parameters().items():
        models = (DIFFUSION.replace({path: value + h}) for h in (-1e-4, 1e-4))
        down, up = (quantlib.barrier(model, option, 1, 100) for model in models)
        assert risk[path] == approx((up - down) / 2e-4, abs=0.01), path


@pytest.mark.parametrize(
    ("contract", "path", "h"),
    [
        (OUT, "rate", 0.01),
        (OUT, "jumps[0].intensity", 0.2),
        (ON_DATES, "sigma[1]", 0.01),
        (replace(NOTE, monitoring="continuous"), "jumps[0].intensity", 0.2),
        (replace(NOTE, issuer_calls=[0.5]), "rate", 0.01),
        (replace(NOTE, issuer_calls=[0.5]), "sigma[1]", 0.01),
    ],
)
def test_sensitivities_agree_with_bumped_prices(contract, path, h):
    risk = kx.sensitivities(JUMPY, contract, 1, SPOT, tol=5e-3, parameters=[path])
    models = (JUMPY.replace({path: JUMPY.parameters()[path] + x}) for x in (-h, h))
    down, up = (kx.price(model, contract, 1, SPOT, tol=5e-3).value for model in models)
    assert risk[path] == approx((up - down) / (2 * h), rel=0.01, abs=2e-4 / h)


def test_a_book_of_barriers_and_notes_has_the_prices_of_each():
    trades = [kx.Trade(JUMPY, NOTE, spot=SPOT), kx.Trade(JUMPY, OUT, 1, (70, 95))]
    trades += [kx.Trade(JUMPY, x, 1, SPOT) for x in (OUT, ON_DATES, replace(NOTE, coupon=0.05))]
    trades += [kx.Trade(JUMPY, OUT, 1, SPOT, exercise=[0.5], tol=0.01)]
    assert trades[0].maturity == 1
    for trade, quote in zip(trades, kx.price_many(pickle.loads(pickle.dumps(trades))), strict=True):
        alone = kx.price(**vars(trade))
        assert quote.value == approx(alone.value, abs=quote.error + alone.error)


@pytest.mark.parametrize(
    ("method", "contract", "exercise", "cause"),
    [
        ("fourier", OUT, "european", "barrier"),
        ("fourier", ON_DATES, "european", "barrier"),
        ("fourier", replace(ON_DATES, monitoring=[0]), "european", "barrier"),
        ("fourier", replace(OUT, monitoring=[]), "european", "barrier"),
        ("fourier", replace(ON_DATES, monitoring=[]), "european", "barrier"),
        ("fourier", NOTE, "european", "note"),
        ("fourier", replace(NOTE, autocall=None, knock_in=None), "european", "note"),
        ("monte_carlo", OUT, "european", "continuous"),
        ("monte_carlo", replace(NOTE, monitoring="continuous"), "european", "continuous"),
        ("monte_carlo", replace(NOTE, issuer_calls=[0.5]), "european", "issuer"),
        ("monte_carlo", ON_DATES, QUARTERS, "early exercise"),
    ],
)
def test_a_method_refuses_by_name_what_it_cannot_price(method, contract, exercise, cause):
    for entry in (kx.price, kx.Trade):
        with pytest.raises(ValueError, match=f"method='{method}' cannot price .*{cause}"):
            entry(JUMPY, contract, 1, SPOT, exercise=exercise, method=method)


@pytest.mark.parametrize("monitoring", [[0], [0, 1]])
def test_a_knock_in_that_is_hit_today_has_the_sensitivities_of_the_plain_option(monitoring):
    put, spot = kx.Put(100, on="asset1"), (80, 95)
    option = kx.KnockIn(put, below=90, monitoring=monitoring, rebate=3)
    plain = kx.sensitivities(DIFFUSION, put, 1, spot, method="fourier")
    assert kx.sensitivities(DIFFUSION, option, 1, spot) == approx(plain, abs=0.01)


def test_a_knock_in_whose_one_date_is_maturity_takes_many_spots():
    listed, named = (replace(ON_DATES, monitoring=when) for when in ([1], "maturity"))
    one, other = (kx.price(DIFFUSION, each, 1, [SPOT, (85, 90)]) for each in (listed, named))
    assert (abs(one.value - other.value) <= one.error + other.error).all()
