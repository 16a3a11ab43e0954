"""Local polynomial interpolation."""

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyder, polygrid2d, polyval2d
from scipy.interpolate import CubicHermiteSpline

from kouext import _kernels
from tests.reference import assert_close, noise, random_axis

DERIVATIVES = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]


@pytest.mark.parametrize("count", range(2, 8))
@pytest.mark.parametrize("shape", [(2, 3), (4, 2), (8, 5), (9, 13)])
def test_polynomials_of_its_degree_are_exact_with_their_derivatives(shape, count):
    rng = np.random.default_rng([*shape, count])
    x, y = (random_axis(rng, n) / 100 for n in shape)
    for first_cell in False, True:  # Only the first cell uses node 0, and is linear.
        terms = [2 if first_cell else min(count, n - 1) for n in shape]
        c = rng.standard_normal(terms)
        low = (0, 0) if first_cell else (x[1], y[1])
        points = np.r_[[low, (x[-1], y[-1])], rng.uniform(low, (x[-1], y[-1]), (20, 2))]
        values = np.asfortranarray(polygrid2d(x, y, c))
        expected = [polyval2d(*points.T, polyder(polyder(c, i), j, axis=1)) for i, j in DERIVATIVES]
        assert_close(_kernels.lagrange.interpolate(x, y, values, points, count).T, expected, 1e-9)


@pytest.mark.parametrize(("shape", "count"), [((3, 3), 2), ((3, 4), 1), ((3, 4), 8)])
def test_shapes_and_counts_that_do_not_fit_are_refused(shape, count):
    x, y = np.arange(3.0), np.arange(4.0)
    with pytest.raises(ValueError, match="do not fit"):
        _kernels.lagrange.interpolate(x, y, np.ones(shape), np.ones((1, 2)), count)


@pytest.mark.parametrize("count", [1, 2, 7])
def test_cubics_in_the_log_price_are_scipys_and_constant_beyond_the_knots(count):
    knots, (values, slopes) = np.linspace(-1, 1, count) ** 3, noise(2, count, 3)
    prices = np.r_[0, np.geomspace(0.2, 5, 30), np.exp(knots), np.inf]
    found = _kernels.lagrange.hermite_in_logs(knots, values, slopes, prices)
    inside = np.log(prices.clip(np.exp(knots[0]), np.exp(knots[-1])))
    if count > 1:
        assert_close(found, CubicHermiteSpline(knots, values, slopes)(inside))
    else:
        assert (found == values).all()
    with pytest.raises(ValueError, match="do not fit"):
        _kernels.lagrange.hermite_in_logs(knots, values, slopes[:, :2], prices)
