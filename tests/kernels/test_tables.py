"""The small kernels that edit a table or measure a field."""

import numpy as np
import pytest

from kouext import _kernels
from kouext.operators import fields
from tests.reference import assert_close, noise, random_axis


def test_unmixing_the_ends_leaves_every_other_entry():
    s = np.array([0, 1, 2.5, 3, 4.5, 7])
    bands = _kernels.tables.stencil(s, 0.02, 0.05, -0.1, 0)
    a, m = (part.copy() for part in _kernels.tables.stencil_diagonals(bands, 6))
    _kernels.tables.unmix_ends(bands, 6)
    np.testing.assert_array_equal(
        _kernels.tables.stencil_diagonals(bands, 6), (a, m * [1, 0, 1, 1, 1, 0])
    )
    assert m[:, [1, 5]].any(axis=0).all()


@pytest.mark.parametrize("simd", _kernels.RUNNABLE)
@pytest.mark.parametrize("columns", [1, 7, 8, 19])
def test_the_largest_entry_is_found_anywhere_in_a_field_and_nowhere_else(simd, columns):
    largest = _kernels.load(simd)["vectors"].largest
    field = np.full((3, 40), 1e9)[:, 4 : 4 + columns]
    for index in np.ndindex(field.shape):
        field[...] = noise(3, columns)
        for entry, expected in (77, 77), (-88, 88), (np.nan, None), (-np.inf, None):
            field[index] = entry
            assert largest(field) == expected


@pytest.mark.parametrize("entry", [-3.0, np.nan, -np.inf, 3 + 4j])
def test_any_array_has_a_largest_entry(entry):
    for v in np.array([[1, entry], [0, 2]]), np.array([1, entry]):
        np.testing.assert_equal(fields.largest(v), abs(entry))


@pytest.mark.parametrize("n", [2, 3, 8, 17, 40])
def test_refactoring_leaves_nothing_of_the_step_size_before(n):
    tables = _kernels.tables
    bands = tables.stencil(random_axis(np.random.default_rng(n), n), 0.02, 0.3, -0.4, 0)
    factors = tables.factor(bands, n, 0.7)
    for c in 0.01, 0, 3.0:
        assert tables.refactor(bands, n, c, factors, ArithmeticError)
        np.testing.assert_array_equal(factors, tables.factor(bands, n, c))
    with pytest.raises(ValueError, match="a row for each node"):
        tables.refactor(bands, n, 1, factors[: n - 1], ArithmeticError)


def test_refactoring_a_singular_matrix_raises_the_callers_error():
    tables = _kernels.tables
    bands = tables.stencil(np.arange(5.0), 0, 0, 4, 0)  # Four times the identity.
    with pytest.raises(ArithmeticError, match="0.25"):
        tables.refactor(bands, 5, 0.25, tables.factor(bands, 5, 0.1), ArithmeticError)


@pytest.mark.parametrize("n", [2, 3, 8, 17])
@pytest.mark.parametrize("one_sided", [False, True])
def test_a_leverage_scales_the_rows_of_the_diffusion_and_of_the_mixed_term(n, one_sided):
    tables, rng = _kernels.tables, np.random.default_rng(n)
    s, leverage = random_axis(rng, n), rng.uniform(0.1, 3, n)
    a, m = tables.stencil_diagonals(tables.stencil(s, 0.02, 0.3, -0.4, one_sided, leverage), n)
    diffusion, plain = tables.stencil_diagonals(tables.stencil(s, 0.02, 0, 0, one_sided), n)
    rest, _ = tables.stencil_diagonals(tables.stencil(s, 0, 0.3, -0.4, one_sided), n)
    assert_close(a, leverage**2 * diffusion + rest, 1e-12)
    assert_close(m, leverage * plain, 1e-12)
    with pytest.raises(ValueError, match="a value for each node"):
        tables.stencil(s, 0.02, 0.3, -0.4, one_sided, leverage[1:])
