import math
from types import SimpleNamespace

import numpy as np
import pytest

import kouext as kx
from kouext.pricing.request import request
from tests.cases import SET1

GOOD = {"model": SET1, "payoff": kx.Put(100), "maturity": 1, "spot": (90, 240)}


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"model": {"rho": 0.3}}, TypeError, "model must be a KouModel"),
        ({"model": SimpleNamespace(model=SET1)}, TypeError, r"pass its attribute \.model"),
        ({"payoff": "put"}, TypeError, r"Put\(100\)"),
        ({"payoff": kx.Put}, TypeError, r"Put\(100\)"),
        ({"payoff": lambda s1, s2: max(s1, s2)}, ValueError, "np.maximum"),
        ({"maturity": -1}, ValueError, "maturity must not be negative, got -1"),
        ({"maturity": math.nan}, ValueError, "maturity must be finite"),
        ({"maturity": "1y"}, TypeError, "maturity must be a real number"),
        ({"maturity": 20_002}, ValueError, "at most 10,000 jumps.*got 10,001"),
        ({"spot": 100}, ValueError, "spot must be a pair"),
        ({"spot": np.ones((2, 3))}, ValueError, r"got shape \(2, 3\)"),
        ({"spot": [(1, 2), (3,)]}, ValueError, "spot must be a regular array"),
        ({"spot": (100, -1)}, ValueError, "spot must not be negative"),
        ({"spot": (100, math.inf)}, ValueError, "spot must be finite"),
        ({"spot": (100, 1j)}, TypeError, "spot must hold real numbers"),
        ({"spot": np.ma.array([1, 2], mask=[0, 1])}, ValueError, "masked"),
        ({"tol": 0}, ValueError, "tol must be positive"),
        ({"method": "montecarlo"}, ValueError, "did you mean 'monte_carlo'.*'pide'"),
        ({"exercise": "bermudan"}, ValueError, "'european', 'american'"),
        ({"exercise": 0.5}, TypeError, "sequence of times"),
        ({"exercise": [0.5, 2]}, ValueError, "between 0 and the maturity 1, got 2"),
        ({"exercise": np.linspace(0, 1, 10_001)}, ValueError, "at most 10,000 times"),
        ({"exercise": "american", "method": "fourier"}, ValueError, "use method='pide'"),
        ({"exercise": [0.5], "method": "monte_carlo"}, ValueError, "use method='pide'"),
        ({"seed": -1}, ValueError, "seed must lie between"),
        ({"seed": 1.5}, TypeError, "seed must be an integer"),
        ({"threads": 0}, ValueError, "threads must lie between"),
    ],
)
def test_price_refuses_bad_input_by_name(change, error, message):
    with pytest.raises(error, match=message):
        kx.price(**{**GOOD, **change})


@pytest.mark.parametrize(
    ("change", "tol"),
    [
        ({}, 120e-6),
        ({"method": "Fourier"}, 120e-6),
        ({"method": "monte_carlo"}, 120e-3),
        ({"exercise": "american"}, 120e-5),
        ({"payoff": kx.DigitalPut(100)}, 1e-5),
        ({"payoff": kx.Autocallable([1], fixings=(9, 8), autocall=None), "maturity": 1}, 1e-5),
        ({"tol": 0.25}, 0.25),
    ],
)
def test_the_default_tolerance_is_a_share_of_the_contracts_size(change, tol):
    assert request(**{**GOOD, **change}).tol == pytest.approx([tol])


@pytest.mark.parametrize(
    ("times", "expected"),
    [([0.75, 0.25, 1, 0.25], (0.25, 0.75)), ([-1e-15], (0,)), ([1 + 1e-15], "european")],
)
def test_exercise_times_are_sorted_without_repeats_or_maturity(times, expected):
    assert request(**GOOD, exercise=times).contract.exercise == expected


@pytest.mark.parametrize("method", ["fourier", "monte_carlo"])
@pytest.mark.parametrize("shape", [(), (1,), (2, 3), (0,)])
def test_the_leading_axes_of_spot_are_on_every_number(method, shape):
    quote = kx.price(**{**GOOD, "spot": np.full((*shape, 2), 100)}, method=method, seed=1)
    assert np.shape(quote.value) == np.shape(quote.error) == np.shape(quote.theta) == shape
    assert (quote.delta.shape, quote.gamma.shape) == ((*shape, 2), (*shape, 2, 2))
    assert quote.method == method
