"""The kernels of early exercise, against their formulas."""

import numpy as np
import pytest
from scipy.optimize import brentq

from kouext import _kernels
from tests.reference import assert_close, random_axis


def gain(r, half, cell):
    if not -half < r < cell:
        return max(r, 0)
    return cell * brentq(lambda t: cell * t * t - half * (1 - t) ** 2 - r, 0, 1, xtol=1e-15) ** 2


@pytest.mark.parametrize("simd", _kernels.RUNNABLE)
@pytest.mark.parametrize("shape", [(2, 2), (3, 17), (9, 8), (5, 31), (33, 2)])
@pytest.mark.parametrize("final", [False, True])
def test_the_projection_solves_for_the_share_of_a_cell_that_is_held(simd, shape, final):
    rng, d = np.random.default_rng(shape), 0.7
    values, trial, given, obstacle, growth, jump, old = rng.standard_normal((7, *shape))
    softness = rng.random(shape) * rng.integers(0, 2, shape)
    loss, r = np.maximum(-growth - jump, 0), values + trial - obstacle - d * given
    right = np.vectorize(gain, otypes=[float])(r, d * loss / 2, loss * softness)
    out, multiplier, guess = np.empty(shape), old.copy(), np.empty(shape) if final else None
    _kernels.load(simd)["projection"].project(
        values, trial, given, d, obstacle, growth, jump, softness, out, multiplier, guess, 1
    )
    assert_close(out + (0 if final else values), obstacle + right, 1e-11)
    assert_close(multiplier, (right - r) / d, 1e-11)
    if final:
        assert_close(guess, np.maximum(2 * multiplier - old, 0), 1e-11)


def test_the_projection_refuses_fields_of_two_shapes():
    x, y = np.zeros((3, 4)), np.zeros((4, 3))
    with pytest.raises(ValueError, match="one shape"):
        _kernels.projection.project(x, x, x, 1.0, x, x, x, y, x, x, None, 1)


def test_the_square_of_a_plane_is_read_exactly_beside_its_zero():
    rng = np.random.default_rng(3)
    x, y = np.linspace(0, 2, 41), np.linspace(0, 3, 37)
    root = np.maximum(2 * x[:, None] + y - 3.5, 0)
    along = rng.uniform(0.6, 1.4, 9)
    near = np.column_stack([along, 3.5 - 2 * along + 0.03])
    points = np.vstack([near, (1.9, 2.9), (0.2, 0.2)])
    exercised = (root == 0).view(np.uint8)
    rows, beside = _kernels.boundary.gains(x, y, root**2, 6 * root, exercised, points)
    np.testing.assert_allclose(
        rows[:9], np.tile([9e-4, 0.12, 0.06, 8, 4, 2, 0.18], (9, 1)), rtol=1e-4
    )
    assert rows[9:].tolist() == [[0] * 7] * 2
    assert beside.tolist() == [True] * 9 + [False, True]


@pytest.mark.parametrize("shape", [(2, 2), (2, 9), (3, 3), (12, 7)])
def test_points_at_the_ends_of_small_grids_are_read_within_them(shape):
    rng = np.random.default_rng(shape)
    x, y = (random_axis(rng, n) for n in shape)
    points = np.array([(a, b) for a in (0, x[1], x[-1]) for b in (0, y[1], y[-1])])
    exercised = rng.integers(0, 2, shape, np.uint8)
    rows, _ = _kernels.boundary.gains(x, y, np.full(shape, 4.0), np.zeros(shape), exercised, points)
    fitted = rows[:, 0] > 0
    np.testing.assert_allclose(rows[fitted, 0], 4, rtol=1e-6)
    assert np.isfinite(rows).all()


@pytest.mark.parametrize("place", np.linspace(0, 1, 7))
def test_the_sum_of_a_smoothed_kink_does_not_depend_on_its_place_in_a_cell(place):
    x = np.arange(-6.0, 7)[:, None] - place + np.zeros(3)
    total = _kernels.kinks.maximum(0 * x, x)[:, 1]
    assert np.trapezoid(total) == pytest.approx((6 - place) ** 2 / 2 + 1 / 12, abs=1e-12)
