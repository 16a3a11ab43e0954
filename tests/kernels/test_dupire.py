"""The steps of the forward equation, against dense matrices."""

import numpy as np
import pytest
from scipy.linalg import expm

from kouext._kernels import dupire


def problem(n, m, count):
    rng = np.random.default_rng([n, m, count])
    bands = rng.uniform(-0.5, 0.5, (n, 5))
    jumps = rng.random(count), np.intc([1, -1, -1][:count]), rng.uniform(0, 0.4, (count, n, 5))
    local, jump = np.zeros((2, n, n))
    for i, k in np.ndindex(n, 5):
        if 0 <= i + k - 2 < n:
            local[i, i + k - 2] = bands[i, k]
    for rate, direction, weights in zip(*jumps, strict=True):
        mean = np.eye(n)
        for i in range(1, n):
            mean[i] = weights[i, 0] * mean[i - 1]
            np.add.at(mean[i], np.arange(i - 2, i + 2).clip(0, n - 1), weights[i, 1:])
        jump += rate * (mean[::direction, ::direction] - np.eye(n))
    return bands, jumps, rng.normal(size=(n, m)), local, jump


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 3, 2), (9, 4, 0), (17, 1, 3), (30, 37, 2)])
def test_one_euler_step_and_the_jumps(shape):
    bands, jumps, fields, local, jump = problem(*shape)
    np.testing.assert_allclose(dupire.jumps(*jumps, fields), jump @ fields, atol=1e-13)
    exact = np.linalg.solve(np.eye(len(local)) - 0.3 * local, fields + 0.3 * jump @ fields)
    np.testing.assert_allclose(dupire.march(bands, *jumps, fields, 0.3, 1, 1), exact, atol=1e-13)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_the_order_in_time(order):
    bands, jumps, fields, local, jump = problem(12, 3, 2)
    coarse, fine = (
        np.abs(dupire.march(bands, *jumps, fields, 1, n, order) - expm(local + jump) @ fields).max()
        for n in (32, 64)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


def test_arrays_that_do_not_fit_are_refused():
    bands, (rates, directions, weights), fields, *_ = problem(8, 2, 2)
    for arguments in (
        (bands[1:], rates, directions, weights, fields, 1, 1, 4),
        (bands, rates[1:], directions, weights, fields, 1, 1, 4),
        (bands[1:], rates, directions, weights, fields[1:], 1, 1, 4),
        (bands, rates, 2 * directions, weights, fields, 1, 1, 4),
        (bands, rates, directions, weights, fields, 1, 0, 4),
        (bands, rates, directions, weights, fields, 1, 1, 9),
    ):
        with pytest.raises(ValueError, match=r"fit together|direction"):
            dupire.march(*arguments)
