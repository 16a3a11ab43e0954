"""The sum of products that applies a contract's events, against NumPy."""

import numpy as np
import pytest

from kouext import _kernels
from tests.kernels.test_loops import SHAPES, SHARED, assert_written, scattered


@pytest.fixture(params=_kernels.RUNNABLE)
def blend(request):
    return _kernels.load(request.param)["events"].blend


@pytest.mark.parametrize("count", [0, 1, 3, 16, 17, 32, 37])  # One pass adds 16 terms.
def test_a_blend_is_the_sum_of_its_terms(blend, count):
    rng, numbers = np.random.default_rng(count), [None, 0, 1, 2]
    for shape in [(1, 1), *SHAPES[count % 3 :: 3], SHARED[count % 6]]:
        given = rng.normal(size=(3, *shape))
        fields = [scattered(rng, each) for each in given]
        terms = tuple((rng.normal(), *rng.choice(numbers, 2)) for _ in range(count))
        factors = {None: 1} | dict(enumerate(given))
        expected = sum((x * factors[a] * factors[b] for x, a, b in terms), np.zeros(shape))
        outs = [scattered(rng, np.full(shape, np.nan)) for _ in range(2)]
        for out, threads in zip(outs, (1, 3), strict=True):
            blend(out, terms, [*fields, None], threads)  # A field that has expired is None.
            assert_written(out, expected)
        np.testing.assert_array_equal(*outs)
        np.testing.assert_array_equal(fields, given)


@pytest.mark.parametrize("number", [-1, 0, 1, 2, 3, 4, 5])
def test_a_factor_that_does_not_suit_is_refused_before_anything_is_written(blend, number):
    out = np.ones((4, 6))
    fields = [out, np.ones((4, 5)), np.ones((4, 6), "f4"), np.ones((6, 4)).T, None]
    for term in (2.0, number, None), (2.0, None, number):
        with pytest.raises(ValueError, match="a factor must be a field of the result's shape"):
            blend(out, (term,), fields, 1)
    assert (out == 1).all()


@pytest.mark.parametrize(
    "out", [np.ones(4), np.ones((3, 4)).T, np.broadcast_to(np.ones(4), (3, 4))]
)
def test_a_result_that_does_not_suit_is_refused(blend, out):
    with pytest.raises(ValueError, match="out must be a matrix"):
        blend(out, ((1.0, None, None),), [], 1)
