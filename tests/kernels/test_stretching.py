"""The coordinate in which nodes are even, and the nodes' shares of an interval."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

from kouext._kernels.stretching import Stretching, shares_between


def distance(prices, centre):
    return 50 * np.sinh(np.log(prices / centre) / 50)


def xi(points, prices):
    centres, widths, weights, reaches = np.array(points).T
    apart = np.subtract.outer(distance(prices, centres[0]), distance(centres, centres[0]))
    return (np.arcsinh(apart / widths) - np.arcsinh(apart / reaches)) @ weights


def random_points(seed):
    rng = np.random.default_rng(seed)
    others = [
        (80 * np.exp(rng.normal()), 10 ** rng.uniform(-5, 0), rng.uniform(0.05, 2), reach)
        for _, reach in zip(range(seed % 6), [np.inf, 1.5, 30, np.inf, 2], strict=False)
    ]
    return [(80.0, 10 ** rng.uniform(-4, 0), 1.0, np.inf), *others]


@pytest.mark.parametrize("seed", range(24))
def test_nodes_are_even_in_xi(seed):
    points = random_points(seed)
    low, high = xi(points, np.array([1e-3, 1e9]))
    for count in 4, 200:
        step = (high - low) / count
        nodes = Stretching(points).nodes(low, 0.5, step, count)
        assert_allclose(xi(points, nodes), low + (0.5 + np.arange(count)) * step, 0, 1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_xi_and_the_neighbours_of_prices(seed):
    points, prices = random_points(seed), np.array([1e-4, 20, 80, 81, 3e5])
    stretching, own = Stretching(points), xi(points, prices)
    assert_allclose([stretching.xi(price) for price in prices], own, 0, 1e-12)
    assert_allclose([stretching.xi_at(log, 0) for log in np.log(prices / 80)], own, 0, 1e-12)
    around = stretching.around(prices, 0.3)
    assert_array_equal(around[:, 0], prices)
    assert_allclose(xi(points, around[:, 1:]), own[:, None] + (-0.3, 0.3), 0, 1e-9)


def test_a_short_reach_is_raised_to_the_least():
    stretching = Stretching([(80, 0.2, 1, np.inf)])
    assert stretching.xi_at(-0.1, 0.6) == pytest.approx(-np.arcsinh(3))


def test_a_stretching_survives_a_pickle():
    stretching = Stretching(random_points(3))
    assert pickle.loads(pickle.dumps(stretching)).xi(70) == stretching.xi(70)


def test_a_stretching_needs_a_point():
    with pytest.raises(ValueError, match="at least one"):
        Stretching([])


def cardinal(x):
    """The cubic through the four nearest nodes, which is 1 at node 0 and 0 at the others."""
    nodes = np.floor(x) + np.arange(-1, 3)
    return np.prod(1 - x / nodes[nodes != 0]) if 0 in nodes else 0.0


@pytest.mark.parametrize("limits", [(2.3, 6.9), (4, 4.5), (-np.inf, 3.2), (5.5, np.inf), (3, 3)])
def test_shares_integrate_the_cardinal_functions(limits):
    ends = [np.clip(np.subtract(limits, k), -2, 2) for k in range(10)]
    expected = [quad(cardinal, *own, points=[-1, 0, 1])[0] for own in ends]
    assert_allclose(shares_between(*limits, 10), expected, 0, 1e-13)
