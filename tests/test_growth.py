"""Work grows in step with a curve's knots and a book's scenarios. It is counted, not timed."""

import cProfile
import pickle
import pstats

import numpy as np
import pytest

import kouext as kx

LAW = kx.DoubleExponential(0.3, 10, 8)
BASE = kx.KouModel((0.2, 0.3), 0.3, 0.03, jumps=kx.Jumps(1, LAW, LAW), dividends=([(0.5, 1)], []))
PUT, SPOT = kx.Put(100, "asset1"), (100, 100)


def with_knots(count, kind=kx.Curve):
    curve = kind(np.arange(1, count + 1) / count, 0.2 + 0.01 * np.sin(np.arange(count)))
    return kx.KouModel((curve, 0.3), 0.3, 0.03)


def test_scenarios_that_differ_in_any_one_parameter_hash_apart():
    scenarios = [BASE.replace({path: x + 0.01}) for path, x in BASE.parameters().items()]
    assert len({*map(hash, [BASE, *scenarios])}) == 1 + len(scenarios)


def test_a_hash_leaves_no_trace_in_a_pickle():
    model = BASE.replace({})
    fresh, number = pickle.dumps(model), hash(model)
    assert pickle.dumps(model) == fresh and hash(pickle.loads(fresh)) == number


def test_a_price_hashes_a_curve_once():
    hashed = []

    class Counted(kx.Curve):
        def __hash__(self):
            hashed.append(self)
            return super().__hash__()

    kx.price(with_knots(100, Counted), PUT, 1, SPOT)
    assert len(hashed) == 1


@pytest.mark.parametrize(
    "use",
    [
        lambda model: model.replace(model.parameters()),
        lambda model: kx.sensitivities(model, PUT, 1, SPOT, parameters=list(model.parameters())),
        lambda model: kx.sensitivities(model, PUT, 1, SPOT, method="fourier"),
    ],
    ids=["replace", "sensitivities", "fourier"],
)
def test_four_times_the_knots_take_at_most_four_times_the_calls(use):
    def calls(count):
        with cProfile.Profile() as profile:
            use(with_knots(count))
        return pstats.Stats(profile).total_calls

    calls(10)  # The first call fills caches.
    assert calls(400) < 4.2 * calls(100)


def test_fourier_sensitivities_in_the_pieces_of_curves_are_differences_of_prices():
    model = kx.KouModel(
        (kx.Curve([0.3, 0.6, 2, 3], [0.2, 0.2, 0.3, 0.1]), kx.Curve([0.45, 0.7], [0, 0.25])),
        kx.Curve([0.2, 0.6, 1], [0.5, -0.3, 0.6]),
        kx.Curve([0.5, 1, 2], [0.02, 0.04, 0.05]),
        jumps=kx.Jumps(kx.Curve([0.4, 1], [0, 0.5]), LAW, LAW),
    )
    terms = kx.Put(100, "min"), 1, (100, 90)
    own = kx.price(model, *terms, method="fourier").value
    for path, slope in kx.sensitivities(model, *terms, method="fourier").items():
        moved = model.replace({path: model.parameters()[path] + 1e-6})
        change = kx.price(moved, *terms, method="fourier").value - own
        assert slope == pytest.approx(change / 1e-6, abs=2e-3), path
