"""`calibrate_chains` on drawn chains, and the vegas that its model file keeps."""

import dataclasses
import datetime

import numpy as np
import pytest

import kouext as kx
from kouext.inputs.model_file import read_fitted

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("ignore:the quotes imply a spot")

TODAY, SPOT, DAYS = datetime.date(2026, 12, 28), (4800.0, 150.0), np.array([30, 91, 365, 730])
RATE = kx.Curve.from_zero_rates([0.5, 2], [0.02, 0.035])
JUMPS = kx.Jumps(1.2, kx.DoubleExponential(0.05, 25, 9), kx.DoubleExponential(0.6, 10, 8))
TRUE = kx.KouModel((0.13, 0.2), 0, RATE, dividend_yield=(0.015, 0.0), jumps=JUMPS)


def chain(asset, model=TRUE, days=DAYS, **terms):
    rows, on = [], f"asset{asset + 1}"
    for time in np.array(days) / 365:
        strikes = SPOT[asset] * np.exp(np.linspace(-0.35, 0.25, 9) * time**0.5)
        for kind in kx.Put, kx.Call:
            method = "pide" if any(model.dividends) else "fourier"
            prices = kx.price_chain(model, kind(1, on), time, SPOT, strikes, method=method).value
            half = 2e-4 * SPOT[asset] * time**0.5
            for strike, price in zip(strikes, prices, strict=True):
                rows.append((time, strike, kind.__name__, price - half, price + half))
    table = pd.DataFrame(rows, columns=["maturity", "strike", "type", "bid", "ask"])
    usual = {"rate": RATE, "spot": SPOT[asset], "today": TODAY, "name": ("IDX", "ABC")[asset]}
    return kx.read_chain(table, exercise="european", **usual | terms)


@pytest.fixture(scope="module")
def chains():
    return chain(0), chain(1)


@pytest.fixture(scope="module")
def fit(chains):
    return kx.calibrate_chains(*chains, correlation=0.7)


def test_the_model_has_the_chains_terms_and_the_correlation(chains, fit):
    model = fit.model
    assert (model.date, model.names, model.rate, fit.spot) == (TODAY, ("IDX", "ABC"), RATE, SPOT)
    assert model.forward(DAYS / 365, SPOT) == pytest.approx(TRUE.forward(DAYS / 365, SPOT), 1e-7)
    assert fit.inside == 1 and fit.jump_share == 0.5 and all(model.leverage)
    assert len(fit.observed) == sum(len(own.observed) for own in chains)
    assert fit.observed[-1].payoff.on == "asset2"
    assert kx.mark_correlation(model, 0.7, SPOT).rho == pytest.approx(model.rho, abs=1e-4)


def test_a_model_is_rolled_and_keeps_its_correlation(chains, fit):
    earlier = dataclasses.replace(fit.model, date="2026-12-21")
    again = kx.calibrate_chains(*chains, model=earlier)
    assert again.model.date == TODAY and again.inside == 1
    assert (again.model.rho, again.model.jumps[0].coupling) == (fit.model.rho,) * 2
    assert again.model.jumps[0].intensity == pytest.approx(fit.model.jumps[0].intensity, rel=0.01)


def test_the_jumps_give_way_to_a_high_correlation(chains):
    parametric = kx.calibrate_chains(*chains, correlation=0.78, local=False)
    assert parametric.model.total_correlation == pytest.approx(0.78)
    assert "jumps[0].asset2.p_up" in parametric.on_limits
    apart = TRUE.replace({"jumps": [kx.Jumps(1, JUMPS.asset1), kx.Jumps(1, None, JUMPS.asset2)]})
    local = kx.calibrate_chains(*chains, correlation=0.85, model=apart)
    assert 0 < local.jump_share < 0.5 and local.inside == 1
    assert local.model.jumps[0].intensity == pytest.approx(1.2 * local.jump_share, rel=0.02)


@pytest.mark.parametrize("local", [True, False])
def test_a_single_chain_serves_both_assets_and_their_vegas(chains, local):
    fit = kx.calibrate_chains(chains[0], local=local)
    assert fit.spot == (SPOT[0],) * 2
    first, second = (kx.Put(4500, on) for on in ("asset1", "asset2"))
    values = [kx.price(fit.model, put, 0.5, fit.spot).value for put in (first, second)]
    assert values[0] == pytest.approx(values[1], rel=1e-4)
    assert fit.vegas(second, 0.5) == pytest.approx(fit.vegas(first, 0.5), rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("local", [True, False])
def test_cash_dividends_are_in_the_model(local):
    dividends = (0.15, 1.5), (0.65, 1.5)
    true = TRUE.replace({"dividends[1]": dividends, "jumps": ()})
    start = kx.KouModel((0.3, 0.3), 0, 0)
    own = chain(1, true, DAYS[:3], dividends=dividends)
    fit = kx.calibrate_chains(own, local=local, model=start)
    assert fit.model.dividends == (dividends,) * 2 and fit.inside == 1
    assert fit.model.forward(own.maturities, fit.spot)[:, 0] == pytest.approx(own.forwards, 1e-10)
    put = kx.Put(140, "asset2")
    value = kx.price(fit.model, put, 1, fit.spot).value
    assert value == pytest.approx(kx.price(true, put, 1, SPOT).value, abs=0.01)


def test_a_stale_spot_leaves_the_volatilities_and_the_later_forwards():
    flat, days = TRUE.replace({"jumps": ()}), [1, 2, 9, 11]
    stale = chain(0, flat, days, spot=4824)
    fit = kx.calibrate_chains(stale)
    forwards = fit.model.forward(stale.maturities, fit.spot)[:, 0]
    assert fit.spot[0] == 4824 and forwards[0] > stale.forwards[0] + 5
    assert forwards[1:] == pytest.approx(stale.forwards[1:], rel=1e-10)
    for time in stale.maturities:
        volatility = kx.implied_volatility(fit.model, kx.Put(4800, "asset1"), time, fit.spot)
        assert volatility == pytest.approx(0.13, abs=5e-4)
    later = fit.model.forward(1, fit.spot)[0]
    assert later == pytest.approx(flat.forward(1, SPOT)[0], rel=0.02)


@pytest.mark.parametrize(
    ("second", "terms", "cause"),
    [
        ({"today": "2026-12-29"}, {"correlation": 0.5}, "different days"),
        ({"rate": 0.03}, {"correlation": 0.5}, "different rates"),
        ({}, {}, "give the correlation"),
        ({}, {"correlation": 90}, "correlation"),
        ({}, {"correlation": -1, "jump_share": 0}, "out of reach"),
        ({}, {"model": dataclasses.replace(TRUE, date="2027-01-04")}, "cannot be rolled back"),
    ],
)
def test_refusals(chains, second, terms, cause):
    with pytest.raises(ValueError, match=cause):
        kx.calibrate_chains(chains[0], chain(1, **second), **terms)


@pytest.mark.parametrize("local", [True, False])
def test_the_model_file_keeps_the_vegas_also_for_a_later_day(chains, local, tmp_path):
    fit, path = kx.calibrate_chains(chains[0], local=local), tmp_path / "model.toml"
    kx.save_model(fit, path)
    assert kx.load_model(path, today=TODAY) == fit.model
    put = kx.Put(4500, "asset1")
    for days in 0, 40:
        model, vega_map = read_fitted(path, TODAY + datetime.timedelta(days))
        by_path = kx.sensitivities(model, put, 0.7, fit.spot, parameters=vega_map.paths)
        vegas = vega_map(model, by_path)
        assert list(vegas) == [(0, (k - days) / 365) for k in DAYS if k > days]
        for bucket, vega in zip(fit.vega_map.buckets[-2:], list(vegas.values())[-2:], strict=True):
            prices = [
                kx.price(moved(fit, bucket, x).rolled(model.date), put, 0.7, fit.spot, tol=1e-3)
                for x in (0.02, -0.02)
            ]
            assert vega == pytest.approx((prices[0].value - prices[1].value) / 0.04, abs=0.05)


def moved(fit, bucket, points):
    """The fitted model after so many points on one expiry."""
    paths, matrix = fit.vega_map.matrix(fit.model)
    changes, values = matrix[fit.vega_map.buckets.index(bucket)], fit.model.parameters()
    return fit.model.replace(
        {x: values[x] + points * y for x, y in zip(paths, changes, strict=True)}
    )


def test_vegas_that_do_not_belong_to_the_model_are_refused_only_when_needed(fit, tmp_path):
    path, other = tmp_path / "model.toml", tmp_path / "other.toml"
    kx.save_model(fit, path)
    kx.save_model(later := fit.model.rolled("2027-03-01"), other)
    assert read_fitted(other, None) == (later, None)
    other.write_text(other.read_text() + "\n[vegas]" + path.read_text().partition("[vegas]")[2])
    assert kx.load_model(other, today=later.date) == later
    with pytest.raises(ValueError, match="other.toml.*fit the model again"):
        read_fitted(other, None)
