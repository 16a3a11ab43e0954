"""The seven-point mixed derivative, against dense one-sided differences."""

import numpy as np
import pytest

from kouext import _kernels
from tests.reference import assert_close, random_axis


def differences(s, leverage):
    """L s d/ds as forward and as backward differences, which are 0 at the outer positive nodes."""
    slopes = np.diff(np.eye(len(s)), axis=0) / np.diff(s)[:, None]
    factor, none = (leverage * s)[:, None], np.zeros((1, len(s)))
    factor[[1, -1]] = 0
    return {1: factor * np.vstack([slopes, none]), -1: factor * np.vstack([none, slopes])}


@pytest.mark.parametrize("simd", _kernels.RUNNABLE)
@pytest.mark.parametrize("shape", [(4, 4), (5, 17), (9, 8), (33, 5), (40, 67), (6, 2), (2, 6)])
@pytest.mark.parametrize("lean", [1, -1])
def test_a_leaning_stencil_keeps_the_two_products_along_its_diagonal(simd, shape, lean):
    rng, tables, sides, axes = np.random.default_rng(shape), [], [], []
    for n in shape:
        s, leverage = random_axis(rng, n), rng.uniform(0.5, 2, n)
        tables.append(_kernels.tables.stencil(s, 0.02, 0.3, -0.1, True, leverage))
        _kernels.tables.unmix_ends(tables[-1], n)
        (lower, main, upper), _ = _kernels.tables.stencil_diagonals(tables[-1], n)
        axes.append(np.diag(lower[1:], -1) + np.diag(main) + np.diag(upper[:-1], 1))
        sides.append(differences(s, leverage))
    v, out = rng.standard_normal(shape), np.empty(shape)
    mixed = sum(sides[0][side] @ v @ sides[1][side * lean].T for side in (1, -1))
    apply = _kernels.load(simd)["stencil"].apply
    assert apply(*shape, *tables, True, lean, 0.7, 0.3, -1.1, None, None, v, out, (), 1)
    assert_close(out, 0.7 * mixed + 0.3 * axes[0] @ v - 1.1 * v @ axes[1].T, 1e-11)
