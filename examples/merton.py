"""Merton's normal jumps as an operator of your own, with exercise, Greeks and plots from `solve`.

The American put on the minimum is that of Zhou and Dang (2025).
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator
from scipy.special import ndtr

import kouext as kx

INTENSITY, MEANS, DEVIATIONS, CORRELATION = 0.6, (-0.1, 0.1), (0.17, 0.13), -0.2
PUBLISHED = {(90, 90): 16.391, (100, 100): 9.620, (110, 110): 5.132}


def expectation(s, mean, deviation):
    """The matrix of E v(s exp(Y)) for a normal Y, where v is linear between and past the nodes."""
    # v is a line plus a call for each bend, and Black's formula has the mean of a call.
    forward, strikes = s[1:, None] * np.exp(mean + deviation**2 / 2), s[1:-1]
    d = np.log(forward / strikes) / deviation + deviation / 2
    calls = forward * ndtr(d) - strikes * ndtr(d - deviation)
    nodes = np.eye(len(s))
    slopes = np.diff(nodes, axis=0) / np.diff(s)[:, None]
    return np.vstack([nodes[0], nodes[0] + forward * slopes[0] + calls @ np.diff(slopes, axis=0)])


def merton_jumps(grid):
    """The operator λ (J - I). Given a factor that they share, the two jumps are independent."""
    factors, weights = np.polynomial.hermite_e.hermegauss(5)
    shared = np.sqrt(abs(CORRELATION)) * np.array([1, np.sign(CORRELATION)]) * DEVIATIONS
    own = np.sqrt(1 - abs(CORRELATION)) * np.array(DEVIATIONS)
    first, second = (
        np.array([expectation(s, MEANS[k] + shared[k] * z, own[k]) for z in factors])
        for k, s in enumerate((grid.s1, grid.s2))
    )

    def times(vector):
        v = vector.reshape(grid.shape)
        after = np.average(first @ v @ second.transpose(0, 2, 1), axis=0, weights=weights)
        return INTENSITY * (after - v).ravel()

    size = len(grid.s1) * len(grid.s2)
    return LinearOperator((size, size), matvec=times, dtype=float)


# The jumps' compensation lowers the drifts, just as yields do.
compensation = INTENSITY * np.expm1(np.add(MEANS, np.square(DEVIATIONS) / 2))
diffusion = kx.KouModel(sigma=(0.12, 0.15), rho=0.3, rate=0.05, dividend_yield=compensation)
grid = kx.Grid.around_strike(160, strike=100, s_max=1000)
parts = kx.discretize(diffusion, grid)
system = kx.System(parts.mixed, parts.axis1, parts.axis2, merton_jumps(grid))

put = kx.Put(100, on="min")
solution = kx.solve(system, put, 1, grid=grid, steps=50, exercise="american", keep=[0.5, 0.8, 0.96])
for spot, published in PUBLISHED.items():
    quote = solution.at(spot)
    print(f"{spot}: {quote.value:.3f}, published {published:.3f}, delta {quote.delta.round(3)}")
solution.plot("exercise_boundary", s_max=160).figure.savefig("merton.png")
print("The exercise boundary is in merton.png.")
