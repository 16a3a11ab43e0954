import dataclasses

import numpy as np
import pytest

import kouext as kx
from tests.calibration import MARKET, SPOT, START, bumped, priced, smiles
from tests.reference import dax

FIRST = smiles(MARKET, [0])
NOISE = dict(enumerate(np.random.default_rng(15).normal(0, 0.004, 15)))
DIGITAL = kx.DigitalPut(85, "asset1")


def assert_as_refitting(start, observed, places, trade=DIGITAL, spot=SPOT, step=2e-5, **options):
    def value(fit):
        return kx.price(fit.model, trade, 0.7, spot, method="fourier", tol=1e-10).value

    fit = kx.calibrate(start, observed, spot, **options)
    risk = fit.risk(trade, 0.7)
    refits = (kx.calibrate(start, bumped(observed, {k: step}), spot, **options) for k in places)
    slopes = [(value(refit) - value(fit)) / step for refit in refits]
    assert risk[places] == pytest.approx(slopes, rel=0.02, abs=1e-3 * np.abs(slopes).max())
    return fit, risk


def test_risk_is_that_of_refitting_with_noise_weights_prices_and_an_outlier():
    observed = bumped(FIRST, NOISE | {4: 1})
    observed[5] = dataclasses.replace(observed[5], weight=3)
    observed[6] = priced(MARKET, kx.Call(90, "asset1"), 1)
    fit, risk = assert_as_refitting(START, observed, [0, 5, 6])
    assert fit.outliers == (4,) and risk[4] == 0


def test_risk_is_that_of_refitting_on_a_bound_and_with_undetermined_parameters():
    market = MARKET.replace(
        {"sigma[0]": 0.02, "jumps[0].intensity": 3.0, "jumps[0].asset1.p_up": 0.0}
    )
    fit, _ = assert_as_refitting(START, smiles(market, [0], strikes=(0.7, 0.8, 0.9, 1)), [1, 7])
    assert fit.model.sigma[0] == 0.05 and "rho" in fit.undetermined


def test_risk_is_that_of_refitting_with_curves():
    assert_as_refitting(START, bumped(FIRST, NOISE), [2, 6], curves=("sigma", "intensity"))


def test_risk_is_that_of_refitting_where_the_model_misses_by_points():
    start = START.replace({"rate": dax.RATE, "dividend_yield": (0, 0)})
    trade = kx.Put(3500, "asset1")
    fit, _ = assert_as_refitting(start, dax.observed(), [0, 54], trade, (dax.SPOT, 1))
    assert 0.03 < fit.rms < 0.0388


def test_risk_is_that_of_refitting_to_two_asset_prices_that_disagree():
    model = MARKET.replace({"jumps": (), "sigma": (0.2, 0.3)})
    prices = [priced(model, kx.Put(80, "min"), 1), priced(model, kx.Call(0, "spread"), 1)]
    observed = bumped([smiles(model)[7], *prices], {2: 1.2})
    fit, _ = assert_as_refitting(
        model, observed, [0], kx.Put(85, "min"), step=5e-4, free=["sigma[0]", "rho"]
    )
    assert fit.rms > 0.002


def test_a_quoted_option_has_blacks_vega_to_its_own_quote_alone():
    flat = kx.KouModel((0.3, 0.3), 0, 0)
    observed = [kx.Observed(kx.Put(100, "asset1"), t, volatility=0.2 + t / 50) for t in (1, 2)]
    risk = kx.calibrate(flat, observed, SPOT, curves=["sigma"]).risk(kx.Put(100, "asset1"), 1)
    assert risk == pytest.approx([100 * np.exp(-(0.11**2) / 2) / np.sqrt(2 * np.pi), 0], abs=0.01)


def test_an_americans_volatility_is_the_sigma_that_gives_its_price_without_jumps():
    put, flat = kx.Put(110, "asset1"), MARKET.replace({"sigma[0]": 0.2, "jumps": ()})
    quote = kx.Observed(put, 0.5, volatility=0.2, exercise="american")
    fit = kx.calibrate(MARKET, [quote], SPOT, free=["sigma[0]"])
    fitted, up, down = (
        priced(model, put, 0.5, "american").price
        for model in (fit.model, *(flat.replace({"sigma[0]": x}) for x in (0.205, 0.195)))
    )
    assert fitted == pytest.approx((up + down) / 2, abs=2e-3)
    assert fit.risk(put, 0.5, exercise="american") == pytest.approx([(up - down) / 0.01], rel=0.01)


def test_with_nothing_free_there_is_no_risk():
    assert not kx.calibrate(START, FIRST, SPOT, free=[]).risk(DIGITAL, 1).any()
