"""The loops of the error estimates, against their formulas in NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kouext._kernels import estimates

FACTORS = 0.6, 0.2, 0.5, 0.4


@pytest.mark.parametrize("points", [1, 9])
def test_the_largest_change(points):
    rng = np.random.default_rng(points)
    weights, results = rng.normal(size=(4, 5)), rng.normal(size=(5, 200, points))
    results[2, 7, 0] = np.nan
    last, earlier, raw, order = np.abs(np.tensordot(weights, results, 1)).max(axis=-1)
    parts = 0.6 * last, np.where(last > 0.9 * raw, 1.25, 0.2) * earlier, 0.5 * raw, 0.4 * order
    found = estimates.largest_change(weights, results, FACTORS, 0.9, 1.25)
    assert np.isnan(found[7])
    assert_allclose(found, np.max(parts, axis=0), 1e-12)


def grid():
    rng = np.random.default_rng(0)
    along, across = (np.r_[0, rng.uniform(0.5, 1.5, n).cumsum()] for n in (29, 7))
    return along, across, rng.normal(size=(8, 30)).T, rng.uniform(0, (35, 10), (60, 2))


@pytest.mark.parametrize(("first", "last"), [(1, 29), (4, 20), (6, 16)])
def test_roughness(first, last):
    along, across, values, points = grid()
    points[0, 0], points[1] = 0, (along[12], across[3])
    at = along.searchsorted(points[:, 0]).clip(first + 5, last - 5)[:, None] + np.arange(-5, 6)
    lines, cells = values[at, across[:-1].searchsorted(points[:, 1:])], np.diff(along[at])
    expected = cells[:, 4] * np.abs(np.diff(np.diff(lines) / cells, 7)).max(axis=1)
    expected[0] = 0
    assert_allclose(estimates.roughness(along, across, values, points, first, last), expected)


def test_too_few_nodes_show_no_roughness():
    assert not estimates.roughness(*grid(), 6, 15).any()


def test_chernoff_bounds():
    rng = np.random.default_rng(1)
    logs, powers = rng.normal(0, 3, (40, 6)), rng.uniform(0.1, 3, (40, 6))
    logs[3, 2] = np.inf  # That moment does not exist.
    raised, own = np.maximum(logs[:, 1:], logs[:, :1].clip(0)), powers[:, 1:]
    distance = ((raised + 9) / own).min(axis=1).clip(max=5)
    bound = (raised - own * distance[:, None]).min(axis=1)
    assert 0 < (distance == 5).sum() < 40
    assert_allclose(estimates.chernoff(logs, powers, 9, 5), np.c_[distance, bound], 1e-14)


def test_arrays_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        estimates.roughness(*grid(), 1, 30)
    with pytest.raises(ValueError, match="do not fit"):
        estimates.largest_change(np.ones((4, 3)), np.ones((2, 1, 1)), FACTORS, 1, 1)


def test_greeks_within_the_rounding_become_zero_and_their_bounds_cover_it():
    rng = np.random.default_rng(5)
    tables = rng.normal(size=(2, 30, 8)) * 10.0 ** rng.integers(-4, 1, (2, 30, 8))
    bounds, (prices, cells) = rng.uniform(0, 0.01, tables.shape), rng.uniform(0.5, 2, (2, 30, 2))
    size = np.abs(tables[..., 0]) + np.abs(tables[..., 1:3] * prices).sum(axis=-1)
    h1, h2 = cells.T
    least = np.zeros_like(tables)
    least[..., 1:6] = 0.01 * size[..., None] / np.c_[h1, h2, h1 * h1, h1 * h2, h2 * h2]
    expected = np.where(np.abs(tables) < least, 0, tables), np.maximum(bounds, least)
    estimates.drop_rounding(tables, bounds, prices, cells, 0.01)
    assert (tables == 0).any()
    assert_allclose((tables, bounds), expected, 1e-14)
