"""The exact local means of the built-in payoffs."""

import numpy as np
import pytest

import kouext as kx
from kouext import _kernels
from tests.reference import assert_close

UNDERLYINGS = ["average", "spread", "min", "max", "asset1", "asset2", (-0.4, 1.3)]
LATTICE = (np.outer([1, 46368], np.arange(75025)) + 0.5) % 75025 / 75025


def rule(window, hat, u):
    """Offsets from a node at the quantiles `u` of the weight of its window."""
    _, down, up = window
    if not hat:
        return down + (up - down) * u
    below, above = np.sqrt(u * (up - down) * -down), np.sqrt((1 - u) * (up - down) * up)
    return np.where(u < down / (down - up), down + below, up - above)


@pytest.mark.parametrize("hat", [False, True])
@pytest.mark.parametrize("kind", [kx.Put, kx.Call, kx.DigitalPut, kx.DigitalCall])
@pytest.mark.parametrize("on", UNDERLYINGS, ids=str)
def test_means_match_a_fibonacci_lattice_rule(on, kind, hat):
    first = np.array([[0.9, -0.31, 0.52], [2.1, -0.63, 0.2], [9, -0.1, 0.3]])
    second = np.array([[1.1, -0.42, 0.25], [0.7, -0.19, 0.56]])
    payoff, out = kind(1, on), np.full((2, 6), np.nan).T[::2]
    _kernels.cells.average(payoff._pieces(), first, second, hat, out)
    for (i, j), mean in np.ndenumerate(out):
        dx, dy = rule(first[i], hat, LATTICE[0]), rule(second[j], hat, LATTICE[1])
        x, y = first[i, 0] + dx, second[j, 0] + dy
        pieces = list(payoff._cover(x, y))
        if hat or any(np.all(inside) for inside, _ in pieces):
            # Linear parts are taken about the node, and not about the window's centroid.
            x, y = x - dx.mean(), y - dy.mean()
        expected = sum(np.mean(inside * (a * x + b * y + c)) for inside, (a, b, c) in pieces)
        assert mean == pytest.approx(expected, abs=4e-4)


@pytest.mark.parametrize("on", UNDERLYINGS, ids=str)
def test_digitals_add_up_to_one_even_where_borders_run_through_corners(on):
    rng = np.random.default_rng(5)
    for hat in False, True:
        first, second = (rng.integers(0, 4, (n, 3)) * [1, -0.5, 0.5] for n in (23, 30))
        put, call = np.empty((2, 23, 30))
        _kernels.cells.average(kx.DigitalPut(1, on)._pieces(), first, second, hat, put)
        _kernels.cells.average(kx.DigitalCall(1, on)._pieces(), first, second, hat, call)
        assert_close(put + call, np.ones(put.shape))


def test_shapes_that_do_not_fit_are_refused():
    good = [(1, 3, 4), (2, 3), (4, 3), (2, 4)]
    for k, bad in (0, (0, 3, 4)), (0, (1, 2, 4)), (1, (2, 2)), (2, (3, 3)), (3, (1, 4)):
        pieces, first, second, out = map(np.zeros, [*good[:k], bad, *good[k + 1 :]])
        with pytest.raises(ValueError, match="do not fit"):
            _kernels.cells.average(pieces, first, second, False, out)
