"""Lopsided inputs, and dense matrices for them that share nothing with the kernels.

The operator tests run where QuantLib is not installed, so import none of the submodules here.
"""

import numpy as np

import kouext as kx

LAW1, LAW2 = kx.DoubleExponential(0.35, 4.5, 2.5), kx.DoubleExponential(0.6, 7, 5.5)
MODEL = kx.KouModel(
    (0.2, 0.35), -0.45, 0.04, dividend_yield=(0.01, 0.06), jumps=kx.Jumps(1.5, LAW1, LAW2)
)
SEVERAL = kx.KouModel(
    (0.3, 0.15),
    0.6,
    0.03,
    dividend_yield=(0.05, 0.02),
    jumps=[kx.Jumps(0.8, LAW1, LAW2), kx.Jumps(0.5, asset1=LAW2), kx.Jumps(1.1, asset2=LAW1)],
)
NO_JUMPS = kx.KouModel((0.25, 0.1), 0.5, 0.02, dividend_yield=(0.03, 0))
SCHEMES = ["cnfe", "cnfi", "ietr", "cnab", "mcs", "mcs2", "sc2a"]

_FOR_WIDE_CELLS, _FOR_NARROW_CELLS = map(np.polynomial.legendre.leggauss, (48, 12))
_LAGUERRE = np.polynomial.laguerre.laggauss(48)


def assert_close(actual, expected, tol=1e-12):
    """Equal in shape, and in value to `tol` of the largest expected entry."""
    assert np.shape(actual) == np.shape(expected)
    atol = tol * np.abs(expected).max()
    np.testing.assert_allclose(actual, expected, rtol=0, atol=atol, equal_nan=False)


def random_axis(rng, n):
    return np.r_[0, np.cumsum(rng.uniform(0.5, 1.5, n - 1))] * 300 / n


def random_grid(n1, n2):
    rng = np.random.default_rng([n1, n2])
    return kx.Grid(random_axis(rng, n1), 0.7 * random_axis(rng, n2))


def noise(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


def dense(operator):
    return operator @ np.eye(operator.shape[0])


def jump_rule(s, price, law, tail):
    """Points and weights of Gauss rules, cell by cell, for the price after a jump from a node."""
    if law is None or price == 0:
        return np.array([price]), np.ones(1)
    logs, points, weights = np.log(s[1:] / price), [], []
    nodes, shares = _FOR_WIDE_CELLS if len(s) < 100 else _FOR_NARROW_CELLS
    for sign, chance, eta in (1, law.p_up, law.eta_up), (-1, 1 - law.p_up, law.eta_down):
        edges = np.sort(sign * logs[sign * logs >= 0])
        half = np.diff(edges)[:, None] / 2
        y = edges[:-1, None] + half * (1 + nodes)
        points.append(sign * y.ravel())
        weights.append((chance * eta * np.exp(-eta * y) * half * shares).ravel())
        if tail or sign < 0:
            points.append(sign * (edges[-1] + _LAGUERRE[0] / eta))
            weights.append(chance * np.exp(-eta * edges[-1]) * _LAGUERRE[1])
    return price * np.exp(np.concatenate(points)), np.concatenate(weights)


def jump_matrix(s, law, tail=True, curved=False):
    """The expectation of the interpolant after a jump of one asset, by quadrature."""
    n, h = len(s), np.diff(s)
    second = differences(s)[1]
    bends = np.zeros((n - 1, n))
    for k in range(1, n - 2):
        if curved and h[k] < min(s[k], 2 * h[k - 1]) and h[k + 1] < 2 * h[k]:
            bends[k] = (second[k] + second[k + 1]) / 2
    matrix = np.zeros((n, n))
    for i, price in enumerate(s):
        z, w = jump_rule(s, price, law, tail)
        k = np.searchsorted(s[1:-1], z)
        t = (z - s[k]) / h[k]
        matrix[i] = np.bincount(k, w * (1 - t), n) + np.bincount(k + 1, w * t, n)
        matrix[i] -= np.bincount(k, w * t * (1 - t) * h[k] ** 2 / 2, n - 1) @ bends
    return matrix


def differences(s):
    """d/ds and d²/ds² of the parabola through three nodes, and of the last cell's chord."""
    first, second = np.zeros((2, len(s), len(s)))
    for i in range(1, len(s) - 1):
        coefficients = np.linalg.inv(np.vander(s[i - 1 : i + 2] - s[i]))
        first[i, i - 1 : i + 2], second[i, i - 1 : i + 2] = coefficients[1], 2 * coefficients[0]
    first[-1, -2:] = np.array([-1, 1]) / (s[-1] - s[-2])
    return first, second


def axis_matrices(s, diffusion, drift, reaction):
    """diffusion s² d²/ds² + drift s d/ds + reaction, and s d/ds."""
    first, second = differences(s)
    slope = s[:, None] * first
    return diffusion * s[:, None] ** 2 * second + drift * slope + reaction * np.eye(len(s)), slope


def system_matrices(model, grid, tail=True):
    """The six matrices of a `System`, by name."""
    axes, (eye1, eye2) = (grid.s1, grid.s2), map(np.eye, grid.shape)
    reaction = -(model.rate + sum(jumps.intensity for jumps in model.jumps)) / 2
    factors, jump = [], 0 * np.kron(eye1, eye2)
    for k, s in enumerate(axes):
        drift = model.rate - model.dividend_yield[k]
        for jumps in model.jumps:
            z, w = jump_rule(s, s[-1], jumps.laws[k], True)
            drift -= jumps.intensity * (w @ z / s[-1] - 1)
        factors.append(axis_matrices(s, model.sigma[k] ** 2 / 2, drift, reaction))
    for jumps in model.jumps:
        jump += jumps.intensity * np.kron(*map(jump_matrix, axes, jumps.laws, (tail, tail)))
    (a1, m1), (a2, m2) = factors
    mixed = model.rho * np.prod(model.sigma) * np.kron(m1, m2)
    parts = {"mixed": mixed, "axis1": np.kron(a1, eye2), "axis2": np.kron(eye1, a2)}
    diffusion = sum(parts.values())
    return parts | {"jump": jump, "diffusion": diffusion, "full": diffusion + jump}
