"""A barrier can give a finite value to a function that has none without it."""

import numpy as np
import pytest

import kouext as kx

LAWS = kx.DoubleExponential(0.4, 10, 7), kx.DoubleExponential(0.3, 8, 9)
MODEL, SPOT = kx.KouModel((0.2, 0.3), 0.5, 0.03, jumps=kx.Jumps(0.7, *LAWS)), (100, 90)
QUICK = {"seed": 1, "method": "monte_carlo"}


def power(s1, s2):
    return (s1 / 100) ** 12


def by_digitals(level):
    """The value of `power` below a level, integrated by parts."""
    x, weights = np.polynomial.legendre.leggauss(60)
    strikes = np.r_[level * (x + 1) / 2, level]
    below = kx.price_chain(MODEL, kx.DigitalPut(1, "asset1"), 1, SPOT, strikes, method="fourier")
    slopes = 12 * power(strikes, 0) / strikes
    return power(level, 0) * below.value[-1] - level / 2 * weights @ (slopes * below.value)[:-1]


@pytest.mark.parametrize("options", [{}, QUICK], ids=["pide", "monte_carlo"])
@pytest.mark.parametrize("monitoring", ["maturity", [1]])
@pytest.mark.parametrize(("kind", "side"), [(kx.KnockOut, "above"), (kx.KnockIn, "below")])
def test_a_test_at_maturity_bounds_it(kind, side, monitoring, options):
    option = kind(power, on="asset1", monitoring=monitoring, **{side: 130})
    quote = kx.price(MODEL, option, 1, SPOT, **options)
    assert abs(quote.value - by_digitals(130)) <= quote.error < 0.03


@pytest.mark.parametrize(
    ("terms", "exercise"),
    [
        ({"on": "asset1"}, "european"),
        ({"on": "max"}, "european"),
        ({"on": "asset1"}, [0.5]),
        ({"on": "asset1", "monitoring": [0.5, 1]}, [0.5]),
        ({"on": (1, 0.1), "monitoring": [0.5, 1]}, "european"),
    ],
)
def test_it_has_the_value_of_a_function_that_is_capped_beyond_the_barrier(terms, exercise):
    own, capped = (
        kx.price(MODEL, kx.KnockOut(f, above=130, **terms), 1, SPOT, exercise=exercise, tol=5e-3)
        for f in (power, lambda a, b: power(np.minimum(a, 270), b))
    )
    assert abs(own.value - capped.value) <= own.error + capped.error < 0.1 * own.value


def test_a_continuous_barrier_agrees_with_the_reflection_of_the_paths():
    model, x = kx.KouModel((0.2, 0.3), 0.5, 0.02), np.linspace(-2, np.log(1.3), 20001)
    density = np.exp(-(x**2) / 0.08) - np.exp(-((x - 2 * x[-1]) ** 2) / 0.08)
    exact = np.trapezoid(np.exp(10 * np.exp(x) - 13) * density, x) / np.sqrt(0.08 * np.pi)
    option = kx.KnockOut(lambda a, b: np.exp(a / 10 - 13), above=130, on="asset1")
    quote = kx.price(model, option, 1, SPOT)
    assert abs(quote.value - np.exp(-0.02) * exact) <= quote.error < 1e-5


def test_a_barrier_below_bounds_a_negative_power():
    option = kx.KnockOut(lambda a, b: (b / 90) ** -11, below=70, on="min", monitoring=[0.5, 1])
    quote, simulated = (kx.price(MODEL, option, 1, SPOT, **each) for each in ({}, QUICK))
    assert abs(quote.value - simulated.value) <= quote.error + simulated.error < 0.02


@pytest.mark.parametrize("options", [{}, QUICK], ids=["pide", "monte_carlo"])
@pytest.mark.parametrize(
    "option",
    [
        kx.KnockOut(power, above=130, on="asset1", monitoring=[0.5]),
        kx.KnockOut(power, above=130, on="asset2", monitoring="maturity"),
        kx.KnockOut(power, above=130, on="min", monitoring="maturity"),
        kx.KnockOut(power, below=70, on="asset1", monitoring="maturity"),
        kx.KnockOut(lambda a, b: power(a, b) ** 2, above=30, on="spread", monitoring="maturity"),
        kx.KnockIn(power, above=130, on="asset1", monitoring="maturity"),
        kx.KnockIn(power, below=70, on="asset1", monitoring=[0.5, 1]),
    ],
)
def test_what_the_barrier_leaves_infinite_is_refused(option, options):
    with pytest.raises(ValueError, match="no finite value"):
        kx.price(MODEL, option, 1, SPOT, **options)


def test_an_exercise_date_without_a_test_leaves_it_infinite():
    option = kx.KnockOut(power, above=130, on="asset1", monitoring="maturity")
    with pytest.raises(ValueError, match="no finite value"):
        kx.price(MODEL, option, 1, SPOT, exercise=[0.5])


def test_a_function_that_grows_only_where_both_prices_rise_holds_its_error():
    x, weights = np.polynomial.legendre.leggauss(80)
    strikes = 100 * np.exp(1.5 + 3.5 * x)
    above = kx.price_chain(MODEL, kx.DigitalCall(1, "min"), 1, SPOT, strikes, method="fourier")
    exact = 3.5 * weights @ (4 * (strikes / 100) ** 4 * above.value) + np.exp(-8.03)
    quote = kx.price(MODEL, lambda a, b: (np.minimum(a, b) / 100) ** 4, 1, SPOT, tol=1e-3)
    assert abs(quote.value - exact) <= quote.error
