import numpy as np
import pytest

import kouext as kx
from tests.models.jumps import JUMPS, LAWS, MODELS, SPOT
from tests.reference import stepping

COUPLED = MODELS["coupled"]
APART = COUPLED.replace({"jumps[0].coupling": None})
SEVERAL = COUPLED.replace(
    {"jumps": [kx.Jumps(2, *LAWS), kx.Jumps(0.5, asset2=LAWS[0]), JUMPS["cgmy"]]}
)


def correlation(model, h=1e-3):
    """From second differences of the textbook exponent."""

    def variance(a, b):
        return stepping.exponent(model, a * h, b * h) + stepping.exponent(model, -a * h, -b * h)

    return (variance(1, 1) - variance(1, -1)) / 4 / np.sqrt(variance(1, 0) * variance(0, 1))


@pytest.mark.parametrize("asset", [0, 1])
def test_coupling_changes_no_one_asset_price(asset):
    put = kx.Put(100, f"asset{asset + 1}")
    right = kx.price(APART, put, 1, SPOT, method="fourier").value
    # A function might depend on both prices, so it alone is priced with the rays.
    for payoff in put, lambda *s: np.maximum(100 - s[asset], 0):
        quote = kx.price(COUPLED, payoff, 1, SPOT, tol=1e-3)
        assert abs(quote.value - right) <= quote.error <= 1e-3


def test_a_coupling_of_zero_is_independence():
    zero = COUPLED.replace({"jumps[0].coupling": 0})
    first, second = (kx.price(model, kx.Put(100), 1, SPOT).value for model in (zero, APART))
    assert first == second
    assert zero.parameters().keys() - APART.parameters().keys() == {"jumps[0].coupling"}


@pytest.mark.parametrize("model", [APART, COUPLED, SEVERAL], ids=["apart", "coupled", "several"])
@pytest.mark.parametrize("value", [-0.15, -0.05, 0.1])
def test_a_total_correlation_is_met_and_each_asset_keeps_its_law(model, value):
    turned = model.with_total_correlation(value)
    assert correlation(turned) == pytest.approx(value, abs=1e-6)
    assert turned.total_correlation == pytest.approx(value, abs=1e-12)
    assert turned.jumps[0].coupling == max(turned.rho, 0)
    assert turned.jumps[1:] == model.jumps[1:]
    for z in (0.5 + 3j, 0), (0, 0.5 + 3j):
        assert stepping.exponent(turned, *z) == pytest.approx(stepping.exponent(model, *z))


def test_coupling_reaches_a_correlation_that_rho_alone_cannot():
    assert correlation(APART.replace({"rho": 1})) < 0.35
    assert correlation(APART.with_total_correlation(0.75)) == pytest.approx(0.75, abs=1e-6)


def test_a_total_correlation_on_curves_is_that_at_its_maturity():
    curves = {"rho": kx.Curve([1, 2], [0.9, -0.9]), "jumps[0].intensity": kx.Curve([1, 2], [1, 3])}
    turned = APART.replace(curves).with_total_correlation(0.6, maturity=2)
    assert correlation(turned.replace({"jumps[0].intensity": 2})) == pytest.approx(0.6, abs=1e-6)


@pytest.mark.parametrize("value", [-0.5, 0.99])
def test_a_correlation_out_of_reach_is_refused_with_the_range(value):
    low = correlation(APART.replace({"rho": -1}))
    high = correlation(COUPLED.replace({"rho": 1, "jumps[0].coupling": 1}))
    with pytest.raises(ValueError, match=f"out of reach.*between {low:.4f} and {high:.4f}"):
        APART.with_total_correlation(value)


@pytest.mark.parametrize(
    "arguments, name", [((1.5,), "value"), ((np.nan,), "value"), ((0.5, 0), "maturity")]
)
def test_a_bad_correlation_or_maturity_is_refused_by_name(arguments, name):
    with pytest.raises(ValueError, match=f"^{name} must"):
        APART.with_total_correlation(*arguments)


@pytest.mark.parametrize("coupling", [-0.1, 1.1])
def test_a_coupling_must_be_a_chance(coupling):
    with pytest.raises(ValueError, match="^coupling must"):
        kx.Jumps(1, *LAWS, coupling=coupling)
