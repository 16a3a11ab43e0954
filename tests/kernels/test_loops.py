"""The vectorised kernels of every instruction set that this CPU has, on awkward arrays."""

import functools
import math
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from kouext import _kernels
from tests import reference
from tests.reference import LAW1, LAW2, assert_close, noise

# The smallest grids, both sides of every vector width and block size, and then any.
SIZES = [2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 32, 33, 49]
SHAPES = [(2, 2), (16, 16), (48, 32), (2100, 3), (3, 2100)]
SHAPES += [(n, SIZES[(k + step) % len(SIZES)]) for k, n in enumerate(SIZES) for step in (1, 6, 13)]
SHAPES += np.random.default_rng(0).integers(2, 75, (25, 2)).tolist()
# Threads share only fields of 50,000 nodes or more, in bands of rows.
SHARED = [(193, 260), (260, 193), (260, 260), (400, 128), (128, 400), (400, 193)]
SHARED += [(562, 535)]  # Above 300,000 nodes, the loops prefetch.
SMALL = [shape for shape in SHAPES if max(shape) < 100] + SHARED
KINDS = ["stencil", "banded", "jump"]


@pytest.fixture(params=_kernels.RUNNABLE)
def kernels(request):
    return SimpleNamespace(**_kernels.load(request.param))


def scattered(rng, values):
    """A copy at a random alignment and stride, in a buffer that is otherwise NaN.

    The NaN shows stray masked loads and stores, which sanitizers cannot see. Many copies begin or
    end with their buffer, so that sanitizers see the others.
    """
    (n1, n2), (before, gap, after) = values.shape, rng.integers(1, 10, 3) * rng.integers(0, 2, 3)
    buffer = np.full(before + n1 * n2 + (n1 - 1) * gap + after, np.nan)
    view = np.ndarray(values.shape, float, buffer, 8 * before, (8 * (n2 + gap), 8))
    view[...] = values
    return view


def assert_written(view, expected):
    assert_close(view, expected)
    assert np.count_nonzero(~np.isnan(view.base)) == view.size


@functools.cache
def axis(n, asset, curved):
    s = reference.random_axis(np.random.default_rng([n, asset]), n)
    law, terms = [(LAW1, (0.02, 0.3, -0.4)), (LAW2, (0.05, -0.2, 0.1))][asset]
    options = {"tail": n % 3 > 0, "curved": curved}
    a, m = reference.axis_matrices(s, *terms)
    jump = reference.jump_matrix(s, law, **options)
    return SimpleNamespace(s=s, law=law, terms=terms, options=options, a=a, m=m, jump=jump)


def product(kernels, kind, shape, used=(True, True), transposed=False):
    """A kernel with all but (x, out, add, threads) filled in, and the same by dense matrices."""
    tables, matrices, curved = [], [], sum(shape) % 2 > 0
    for asset, n in enumerate(shape):
        line = axis(n, asset, curved)
        if kind == "jump":
            table = _kernels.tables.jump(line.s, *vars(line.law).values(), **line.options)
            table = table if used[asset] else _kernels.tables.jump_identity(n)
            table = _kernels.tables.jump_transposed(table, n, curved) if transposed else table
            pair = line.jump if used[asset] else np.eye(n), None
        else:
            table, pair = _kernels.tables.stencil(line.s, *line.terms, 0), (line.a, line.m)
            table = _kernels.tables.stencil_transposed(table, n) if transposed else table
        if kind == "banded":
            table = _kernels.tables.factor(table, n, 0.03 * used[asset])
            pair = np.linalg.inv(np.eye(n) - 0.03 * used[asset] * line.a), None
        tables.append(table)
        matrices.append([m.T if transposed and m is not None else m for m in pair])
    (a1, m1), (a2, m2) = matrices
    bound = functools.partial(getattr(kernels, kind).apply, *shape, *tables)
    if kind == "stencil":
        return (
            functools.partial(bound, not transposed, 0, 0.7, -1.2, 0.4, None, None),
            lambda x: 0.7 * m1 @ x @ m2.T - 1.2 * a1 @ x + 0.4 * x @ a2.T,
        )
    scale, shift = (1.0 if shape[0] % 3 else 1.7), (0.0 if shape[1] % 3 else -0.6)
    if kind == "banded":
        return functools.partial(bound, scale, None), lambda x: scale * a1 @ x @ a2.T
    kernel = functools.partial(bound, curved, scale, shift)
    return kernel, lambda x: scale * a1 @ x @ a2.T + shift * x


def random_sink(rng, shape):
    """`out`, an `add` of up to six terms that may include it, and their sum."""
    out = scattered(rng, rng.standard_normal(shape))
    row = np.broadcast_to(rng.standard_normal(shape[1]), shape)
    pool = [out, row, None, *(scattered(rng, rng.standard_normal(shape)) for _ in range(2))]
    add = tuple((rng.normal(), pool[k]) for k in rng.integers(0, 5, rng.integers(0, 7)))
    return out, add, sum((w * term for w, term in add if term is not None), np.zeros(shape))


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_products_match_dense_matrices(kernels, kind, transposed):
    rng = np.random.default_rng([KINDS.index(kind), transposed])
    for shape in SMALL:
        kernel, expected = product(kernels, kind, shape, rng.random(2) < 0.8, transposed)
        x = scattered(rng, rng.standard_normal(shape))
        x.flags.writeable = False
        out, add, total = random_sink(rng, shape)
        # A new thread has no workspace yet, so the sanitizers see one of just the size asked for.
        with ThreadPoolExecutor(1) as pool:
            assert pool.submit(kernel, x, out, add, rng.integers(1, 6)).result()
        assert_written(out, expected(x) + total)


@pytest.mark.parametrize("kind", KINDS)
def test_products_have_the_same_bits_for_any_threads_and_layout(kernels, kind):
    rng = np.random.default_rng(1)
    for shape in (70, 37), (33, 66), (64, 2), *SHARED:
        kernel, x, first = product(kernels, kind, shape)[0], noise(*shape), np.empty(shape)
        assert kernel(x, first, x, 1)
        for threads in 2, 3, 4, 19:
            out = scattered(rng, 0 * x)
            assert kernel(scattered(rng, x), out, x, threads)
            np.testing.assert_array_equal(out, first)


@pytest.mark.parametrize("transposed", [False, True])
def test_the_stencil_can_run_the_first_pass_of_a_solve(kernels, transposed):
    rng = np.random.default_rng(5)
    for shape in SMALL:
        stencil, differences = product(kernels, "stencil", shape, transposed=transposed)
        solve, inverse = product(kernels, "banded", shape)
        x, (middle, inner, total) = noise(*shape), random_sink(rng, shape)
        start, results = middle.copy(), []
        for threads in 1, rng.integers(2, 6):
            middle[...] = start
            sums = scattered(rng, kernels.banded.new_sums(*shape))
            assert stencil.func(*stencil.args[:-2], solve.args[2], sums, x, middle, inner, threads)
            assert solve.func(*solve.args[:-1], sums, middle, middle, x, threads)
            assert_written(middle, inverse(differences(x) + total) + x)
            results.append(middle.copy())
        np.testing.assert_array_equal(*results)


def test_combine_matches_numpy(kernels):
    rng = np.random.default_rng(2)
    for shape in SHAPES:
        out, add, total = random_sink(rng, shape)
        assert kernels.vectors.combine(out, add, rng.integers(1, 6))
        assert_written(out, total)


def test_dots_match_exact_sums_with_the_same_bits_for_any_threads(kernels):
    rng = np.random.default_rng(3)
    for shape in SHAPES:
        a, b = rng.uniform(0.5, 2, (2, *shape))
        sums = kernels.vectors.dots(a, b, 1)
        assert sums == pytest.approx([math.fsum((a * b).flat), math.fsum((b * b).flat)], rel=1e-14)
        threads = rng.integers(2, 6)
        assert kernels.vectors.dots(scattered(rng, a), scattered(rng, b), threads) == sums


def test_projection_matches_the_formulas_of_ikonen_and_toivanen(kernels):
    rng = np.random.default_rng(4)
    for shape in SHAPES:
        z, mu, phi = rng.standard_normal((3, *shape))
        phi[0, 0] = 9
        values, multiplier, obstacle = (scattered(rng, a) for a in (z, mu, phi))
        kernels.vectors.project(values, multiplier, obstacle, 0.3, rng.integers(1, 6))
        assert_written(values, np.maximum(z - 0.3 * mu, phi))
        assert_written(multiplier, np.maximum(mu + (phi - z) / 0.3, 0))


def test_projection_does_not_hide_a_nan(kernels):
    values = np.full((3, 11), np.nan)
    kernels.vectors.project(values, np.zeros((3, 11)), np.ones((3, 11)), 1.0, 1)
    assert np.isnan(values).all()


def unsuitable(shape):
    n1, n2 = shape
    return [
        *(
            np.ones(other)
            for other in [(n1 - 1, n2), (n1, n2 - 1), (n1, n2 + 1), (n2, n1), (0, n2)]
        ),
        *(np.ones(other) for other in [(), n1 * n2, (n1, n2, 1)]),
        *(
            np.ones(shape, dtype)
            for dtype in ("f4", "i8", "c8", "O", np.dtype("f8").newbyteorder())
        ),
        np.ones(shape, order="F"),
        np.ones(shape)[::-1],
        np.ones((n1, 2 * n2))[:, ::2],
        np.ndarray(shape, float, bytearray(8 * n1 * n2 + 1), 1),
        np.ones(shape).tolist(),
        b"text",
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_products_refuse_what_does_not_suit_and_write_nothing(kernels, kind):
    shape = 6, 9
    kernel, x, memory = product(kernels, kind, shape)[0], noise(*shape), np.zeros((7, 9))
    out, shifted = memory[:-1], memory[1:]
    for bad in unsuitable(shape):
        assert not kernel(bad, out, None, 1)
        assert not kernel(x, bad, None, 1)
        assert not kernel(x, out, bad, 1)
    for add in shifted, ((1.0, x),) * 7, ((1j, x),), (x,), ((1.0, x, x),):
        assert not kernel(x, out, add, 1)
    assert not kernel(out, out, None, 1)
    assert not kernel(shifted, out, None, 1)
    assert not kernel(x, np.broadcast_to(out, shape), None, 1)
    assert not kernel(x, np.ndarray(shape, float, memory, 0, (8, 8)), None, 1)
    n1, n2, first, second, *weights = kernel.args
    for tables in (first[:-1], second), (first, second[:, :-1].copy()), (first, x):
        assert not kernel.func(n1, n2, *tables, *weights, x, out, None, 1)
    assert not memory.any()


def test_the_first_pass_refuses_sums_that_do_not_suit(kernels):
    shape = 260, 193
    stencil, solve = (product(kernels, kind, shape)[0] for kind in ("stencil", "banded"))
    x, out, bands = noise(*shape), np.zeros(shape), len(kernels.banded.new_sums(*shape))
    for sums in *unsuitable((bands, shape[1])), out[:bands], x[:bands]:
        assert not stencil.func(*stencil.args[:-2], solve.args[2], sums, x, out, None, 1)
        assert not solve.func(*solve.args[:-1], sums, x, out, None, 1)
    assert not out.any()


def test_dots_and_projection_refuse_what_does_not_suit(kernels):
    a, b = np.ones((2, 6, 9))
    for bad in unsuitable(a.shape):
        with pytest.raises(ValueError, match="one shape"):
            kernels.vectors.dots(a, bad, 1)
    for bad in *unsuitable(a.shape), a:
        for arrays in (bad, a, b), (a, bad, b), (a, b, bad):
            with pytest.raises(ValueError, match="separate"):
                kernels.vectors.project(*arrays, 1.0, 1)


def test_tables_refuse_too_few_nodes():
    with pytest.raises(ValueError, match="2 nodes"):
        _kernels.tables.stencil(np.zeros(1), 1, 1, 1, 0)
    with pytest.raises(ValueError, match="2 nodes"):
        _kernels.tables.jump(np.zeros(1), 0.5, 2, 2, True, True)
    for rows, n in (2, 4), (3, 5), (3, 0):
        with pytest.raises(ValueError, match="three diagonals"):
            _kernels.tables.factor(np.ones((rows, 4)), n, 0.1)


def test_a_kernel_leaves_subnormal_numbers_switched_on(kernels):
    tiny = np.full((40, 9), 1e-310)
    assert kernels.vectors.combine(np.empty((40, 9)), tiny, 2)
    assert (tiny / 2).view(np.int64).all()
