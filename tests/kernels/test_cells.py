"""The exact local means of the built-in payoffs."""

import numpy as np
import pytest

import kouext as kx
from kouext import _kernels
from kouext.payoffs import shape_of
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
    _kernels.cells.average(shape_of(payoff).table, first, second, hat, out)
    for (i, j), mean in np.ndenumerate(out):
        dx, dy = rule(first[i], hat, LATTICE[0]), rule(second[j], hat, LATTICE[1])
        x, y = first[i, 0] + dx, second[j, 0] + dy
        pieces = list(shape_of(payoff).cover(x, y))
        if hat or any(np.all(inside) for inside, _ in pieces):
            # Linear parts are taken about the node, and not about the window's centroid.
            x, y = x - dx.mean(), y - dy.mean()
        expected = sum(np.mean(inside * (a * x + b * y + c)) for inside, (a, b, c, _) in pieces)
        assert mean == pytest.approx(expected, abs=4e-4)


@pytest.mark.parametrize("on", UNDERLYINGS, ids=str)
def test_digitals_add_up_to_one_even_where_borders_run_through_corners(on):
    rng = np.random.default_rng(5)
    for hat in False, True:
        first, second = (rng.integers(0, 4, (n, 3)) * [1, -0.5, 0.5] for n in (23, 30))
        put, call = np.empty((2, 23, 30))
        _kernels.cells.average(shape_of(kx.DigitalPut(1, on)).table, first, second, hat, put)
        _kernels.cells.average(shape_of(kx.DigitalCall(1, on)).table, first, second, hat, call)
        assert_close(put + call, np.ones(put.shape))


def polygon(sides):
    """The sides of a lopsided polygon around (1, 0.8)."""
    angles = 2 * np.pi * (np.arange(sides) + 0.3) / max(sides, 1)
    a, b = np.cos(angles), np.sin(angles)
    return np.c_[a, b, 0.3 + 0.02 * np.sin(3 * angles) - a - 0.8 * b, np.arange(sides) % 2]


@pytest.mark.parametrize("hat", [False, True])
@pytest.mark.parametrize("sides", [1, 3, 5, 16])
def test_a_piece_with_any_number_of_sides_matches_a_lattice_rule(sides, hat):
    first = np.array([[0.95, -0.5, 0.5], [1.25, -0.2, 0.2], [0.7, -0.1, 0.1], [9, -1, 1]])
    second = np.array([[0.8, -0.45, 0.45], [0.55, -0.15, 0.15], [0.85, -0.02, 0.02]])
    borders, out = polygon(sides), np.empty((4, 3))
    _kernels.cells.average(np.array([[(0.7, -0.4, 0.5, 0), *borders]]), first, second, hat, out)
    for (i, j), mean in np.ndenumerate(out):
        x = first[i, 0] + rule(first[i], hat, LATTICE[0])
        y = second[j, 0] + rule(second[j], hat, LATTICE[1])
        inside = np.all([a * x + b * y + c > 0 for a, b, c, _ in borders], axis=0)
        assert mean == pytest.approx(np.mean(inside * (0.7 * x - 0.4 * y + 0.5)), abs=4e-4)


def test_a_piece_without_sides_is_the_whole_plane():
    first, second = np.array([[2, -0.3, 0.5]]), np.array([[3, -0.1, 0.2]])
    out = np.empty((1, 1))
    _kernels.cells.average(np.array([[[5.0, 7, 1, 0]]]), first, second, True, out)
    assert out.item() == 32


@pytest.mark.parametrize("padding", ["always true", "repeated"])
def test_sides_that_say_nothing_new_change_nothing(padding):
    windows = np.c_[np.linspace(0.5, 1.5, 21), np.full(21, -0.07), np.full(21, 0.04)]
    piece, (plain, padded) = np.array([(0.7, -0.4, 0.5, 0), *polygon(2)]), np.empty((2, 21, 21))
    more = np.tile([0, 0, 1, 0] if padding == "always true" else piece[1], (14, 1))
    _kernels.cells.average(piece[None], windows, windows, True, plain)
    _kernels.cells.average(np.r_[piece, more][None], windows, windows, True, padded)
    assert_close(padded, plain)


def test_shapes_that_do_not_fit_are_refused():
    good = [(1, 3, 4), (2, 3), (4, 3), (2, 4)]
    for k, bad in (0, (0, 3, 4)), (0, (1, 18, 4)), (1, (2, 2)), (2, (3, 3)), (3, (1, 4)):
        pieces, first, second, out = map(np.zeros, [*good[:k], bad, *good[k + 1 :]])
        with pytest.raises(ValueError, match="do not fit"):
            _kernels.cells.average(pieces, first, second, False, out)


@pytest.mark.parametrize(("mirror", "first"), [(False, [0, 0, 0]), (True, [0, -0.5, 0.5])])
def test_windows_cover_a_share_of_the_cells_beside_each_node(mirror, first):
    found = _kernels.cells.windows(np.array([0.0, 1, 4, 9]), 0.5, mirror)
    assert found.tolist() == [first, [1, -0.5, 1.5], [4, -1.5, 2.5], [9, -2.5, 0]]


@pytest.mark.parametrize("on", ["average", "spread", "min", "max", "asset2", (0.02, 0.98)])
@pytest.mark.parametrize("kind", [kx.Put, kx.Call, kx.DigitalCall])
def test_the_closed_form_for_one_side_matches_the_polygons(on, kind):
    rng, table = np.random.default_rng(3), shape_of(kind(0.9, on)).table
    axes = (np.r_[0, np.exp(rng.uniform(0.01, 0.3, n).cumsum() - 2)] for n in (23, 31))
    first, second = (_kernels.cells.windows(nodes, 1.0) for nodes in axes)
    closed, clipped = np.empty((2, 24, 32))
    _kernels.cells.average(table, first, second, True, closed)
    # With each side given twice, no window is cut by one side alone.
    _kernels.cells.average(np.hstack([table, table[:, 1:]]), first, second, True, clipped)
    np.testing.assert_allclose(closed, clipped, rtol=0, atol=1e-11)
