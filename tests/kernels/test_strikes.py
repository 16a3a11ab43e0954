"""The sums of a Fourier strip, against NumPy's complex arithmetic."""

import numpy as np
import pytest

from kouext._kernels import strikes

EPSILON = np.finfo(float).eps


def one(row=0):
    return strikes.Strikes(np.ones(1), np.ones(1), np.ones(1), np.intp([row]))


@pytest.mark.parametrize("reach", [1e-3, 4, 1e3, 9e5, 1e13])
def test_its_exponential_errs_by_a_few_roundings(reach):
    rng, count = np.random.default_rng(0), 4000
    logs = rng.uniform(-200, 230, count) + 1j * rng.uniform(-reach, reach, count)
    table = strikes.Strikes(*np.ones((3, count)), np.arange(count))
    table.place(np.c_[logs, logs], np.zeros(2, complex), np.ones(2, complex))
    real, imaginary = table.integrals(np.array([[1, 1], [-1j, -1j]]))
    assert np.abs((real + 1j * imaginary) / np.exp(logs) - 1).max() < 5 * EPSILON


@pytest.mark.parametrize(("count", "nodes"), [(1, 1), (5, 3), (9, 21)])
def test_sides_sums_and_errors(count, nodes):
    rng = np.random.default_rng([count, nodes])
    forwards, levels, years = rng.uniform(0.3, 3, (3, count))
    rows, (z, weights, *rest) = (
        rng.integers(2, size=count),
        rng.normal(size=(7, 4 * nodes)).view(complex),
    )
    exponents, factors = np.array(rest[:2]), np.array(rest[2:])
    logs, units = np.log(forwards / levels), np.maximum(forwards, levels)
    terms = (levels / units)[:, None] * np.exp(years[:, None] * exponents[rows] + np.outer(logs, z))
    sizes = np.abs(terms * weights).reshape(count, 2, nodes)
    sides = sizes.max(axis=2).argmin(axis=1)
    terms *= sides[:, None] == np.repeat([0, 1], nodes)

    table = strikes.Strikes(forwards, levels, years, rows)
    envelope = table.lean(exponents, z, np.log(np.abs(weights)))
    np.testing.assert_allclose(np.exp(envelope), sizes[np.arange(count), sides].max(axis=0))
    table.place(exponents, z, weights)
    np.testing.assert_allclose(table.integrals(factors), units * (factors * weights @ terms.T).real)
    summands = years.max() * (np.abs(exponents).max(axis=0) + 7) + np.abs(logs).max() * np.abs(z)
    shares = 2 + summands + 30 * (np.arange(2 * nodes) % nodes == nodes - 1)
    bounds = shares * np.abs(factors * weights) @ np.abs(terms).T + 5 * np.abs(factors[:, :1])
    errors = table.errors(factors, 2 * EPSILON, 30 * EPSILON, 7, 5 * EPSILON)
    np.testing.assert_allclose(errors / EPSILON, units * bounds)


def test_arrays_that_do_not_fit_are_refused():
    z = np.ones(4, complex)
    for call, message in [
        (lambda: strikes.Strikes(np.ones(2), np.ones(1), np.ones(1), np.intp([0])), "a forward"),
        (lambda: one(-1), "negative"),
        (lambda: one(1).place(z[None], z, z), "each strike's row"),
        (lambda: one().place(z[None], z, z[:2]), "a weight"),
        (lambda: one().lean(z[None, :3], z[:3], np.ones(3)), "two sides"),
        (lambda: one().integrals(z[None]), "a factor"),
        (lambda: one().errors(z[None], 0, 0, 0, 0), "a factor"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
