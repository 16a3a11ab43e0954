"""A parameter reaches the market's value from wherever it starts."""

import pytest

import kouext as kx
from tests.calibration import MARKET, SPOT, WORST_OF, priced, smiles

COUPLED = MARKET.replace({"rho": 0.6, "jumps[0].coupling": 0.6})


def assert_reached(path, start, observed, tol):
    fit = kx.calibrate(COUPLED.replace({path: start}), observed, SPOT, free=[path])
    assert fit.converged and not fit.undetermined
    assert fit.model.parameters()[path] == pytest.approx(COUPLED.parameters()[path], abs=tol)


@pytest.mark.parametrize(("path", "start"), [("jumps[0].coupling", 0), ("rho", 1e-9)])
def test_the_dependence_moves_from_next_to_zero(path, start):
    assert_reached(path, start, [priced(COUPLED, WORST_OF, 1, method="fourier")], 1e-3)


@pytest.mark.parametrize("offset", [0, 1e-12, 1e-9, 1e-6])
@pytest.mark.parametrize(
    ("path", "start"),
    [
        ("sigma[0]", 0),
        ("dividend_yield[0]", 0),
        ("jumps[0].asset1.p_up", 0),
        ("jumps[0].intensity", 0),
        # These move by factors, and the logs that the search sees are 0 here.
        ("jumps[0].intensity", 0.9),
        ("jumps[0].asset1.eta_up", 2),
        ("jumps[0].asset1.eta_down", 1),
    ],
)
def test_a_parameter_of_one_asset_moves_from_next_to_zero(path, start, offset):
    observed = smiles(COUPLED, assets=[0], maturities=[1], strikes=[0.8, 1.2])
    observed.append(priced(COUPLED, kx.Put(100, "asset1"), 1, method="fourier"))
    assert_reached(path, start + offset, observed, 1e-5)


def test_a_start_at_a_correlation_of_one_finds_the_correlation():
    jumps = kx.Jumps(1, kx.DoubleExponential(0.3, 12, 6), kx.DoubleExponential(0.3, 10, 5))
    true, put = kx.KouModel((0.2, 0.3), 0.4, 0.03, jumps=jumps), kx.Put(100, on="min")
    price = kx.price(true, put, 0.5, (100, 100), method="fourier").value
    quotes = [kx.Observed(put, 0.5, price=price)]
    fit = kx.calibrate(true.replace({"rho": 1}), quotes, (100, 100), free=["rho"], progress=False)
    assert fit.converged and fit.model.rho == pytest.approx(0.4, abs=1e-3)
