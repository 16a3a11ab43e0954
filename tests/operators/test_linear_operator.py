"""Every operator is a true SciPy LinearOperator, and also works in place."""

import functools
import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg as sla

import kouext as kx
from kouext.operators import Operator
from tests import reference
from tests.reference import assert_close, dense, noise

GRID = reference.random_grid(5, 7)
N, EYE = 35, np.eye(35)
NAMES = ["mixed", "axis1", "axis2", "jump", "diffusion", "full"]
COMPLEX = noise(N, N) + 1j * noise(N, N).T ** 2


@functools.cache
def catalogue():
    """Operators of every kind, each with its matrix."""
    system = kx.discretize(reference.MODEL, GRID)
    m = reference.system_matrices(reference.MODEL, GRID)
    pairs = {name: (getattr(system, name), m[name]) for name in NAMES}
    several = reference.system_matrices(reference.SEVERAL, GRID)
    pairs["several jumps"] = kx.discretize(reference.SEVERAL, GRID).jump, several["jump"]
    own = kx.System(COMPLEX, sp.csr_array(m["axis1"]), sla.aslinearoperator(m["axis2"]), m["jump"])
    pairs["complex array"] = own.mixed, COMPLEX
    pairs["sparse matrix"] = own.axis1, m["axis1"]
    pairs["matrix-free"] = own.axis2, m["axis2"]

    def inverse(name, solver="bicgstab"):
        operator, matrix = pairs[name]
        return operator.resolvent(0.07, solver), np.linalg.inv(EYE - 0.07 * matrix)

    for name in list(pairs):
        pairs[f"resolvent of {name}"] = inverse(name)
    for solver in "ilu", "direct":
        pairs[f"{solver} of diffusion"] = inverse("diffusion", solver)
        pairs[f"{solver} of complex array"] = inverse("complex array", solver)
    (r1, i1), (r2, i2) = inverse("axis1"), inverse("axis2")
    return pairs | {
        "both line solves": (2 * r2 @ (r1 / -3), -2 / 3 * i2 @ i1),
        "one line solve twice": (r1 @ r1, i1 @ i1),
        "product": (system.jump @ system.mixed, m["jump"] @ m["mixed"]),
        "complex multiple": ((1 - 2j) * system.full, (1 - 2j) * m["full"]),
        "power": (system.jump**2, m["jump"] @ m["jump"]),
        "no jumps": (kx.discretize(reference.NO_JUMPS, GRID).jump, 0 * EYE),
    }


each_operator = pytest.mark.parametrize(
    ("operator", "matrix"), catalogue().values(), ids=list(catalogue())
)


def close(actual, expected):
    assert_close(actual, expected, 1e-9)


@each_operator
def test_operator_adjoint_and_transpose_have_their_matrices(operator, matrix):
    assert isinstance(operator, sla.LinearOperator)
    assert (operator.shape, operator.dtype) == (matrix.shape, matrix.dtype)
    close(dense(operator), matrix)
    close(dense(operator.H), matrix.conj().T)
    close(dense(operator.T), matrix.T)
    close(operator.H.H @ noise(N), matrix @ noise(N))


@each_operator
def test_dot_test_holds(operator, matrix):
    x, y = noise(2, N) + 1j * noise(N, 2).T
    assert np.vdot(y, operator @ x) == pytest.approx(np.vdot(operator.rmatvec(y), x), rel=1e-8)


@each_operator
def test_every_kind_of_input_is_taken(operator, matrix):
    x = noise(N)
    vectors = [x, x.astype("f4"), (9 * x).astype("i1"), x > 0, x.astype(">f8"), x + 1j * x[::-1]]
    vectors += [np.broadcast_to(x, N), x[::-1], noise(N, 3)[:, 1]]
    for v in *vectors, x[:, None], x.tolist(), 1e-250 * x, 1e250 * x, 0 * x:
        before = np.array(v)
        close(operator @ v, matrix @ v)
        close(operator.H @ v, matrix.conj().T @ v)
        np.testing.assert_array_equal(v, before)
    for block in noise(N, 3), noise(3, N).T, noise(N, 1), (1j * noise(N, 2)).astype("c8"):
        close(operator @ block, matrix @ block)
        close(operator.rmatmat(block), matrix.conj().T @ block)
        close(block.T @ operator, block.T @ matrix)
    close(x @ operator, x @ matrix)


@pytest.mark.skipif(np.lib.NumpyVersion(scipy.__version__) < "1.18.0", reason="needs SciPy 1.18")
@each_operator
def test_batches_are_taken(operator, matrix):
    vectors, blocks = noise(2, 3, N), noise(2, N, 3)
    close(operator.matvec(vectors), vectors @ matrix.T)
    close(operator.rmatvec(vectors), vectors @ matrix.conj())
    close(operator.matmat(blocks), matrix @ blocks)
    close(operator @ blocks, matrix @ blocks)


@each_operator
def test_each_result_is_a_fresh_array(operator, matrix):
    for x in noise(N), np.zeros(N):
        first, second = operator @ x, operator @ x
        assert not np.shares_memory(first, second)
        assert not np.shares_memory(first, x)
        np.testing.assert_array_equal(first, second)


@each_operator
def test_a_pickled_operator_is_the_same(operator, matrix):
    copy = pickle.loads(pickle.dumps(operator))
    close(copy @ noise(N), matrix @ noise(N))
    close((2 * copy).H @ noise(N), 2 * matrix.conj().T @ noise(N))


@each_operator
def test_algebra_follows_that_of_matrices(operator, matrix):
    x = noise(N)
    for name in "axis1", "jump", "resolvent of axis2", "no jumps":
        other, b = catalogue()[name]
        for result, expected in (
            (3 * operator - other / 4, 3 * matrix - b / 4),
            (other + operator * np.float32(2) + operator, b + 3 * matrix),
            (-operator @ other, -matrix @ b),
            ((np.float64(0.5) * other * operator * 1j).H, (0.5j * b @ matrix).conj().T),
            (operator + sla.aslinearoperator(b), matrix + b),
        ):
            assert isinstance(result, Operator)
            close(result @ x, expected @ x)
    tall = noise(N, 4)
    close((operator @ sla.aslinearoperator(tall)) @ x[:4], matrix @ tall @ x[:4])
    close((sla.aslinearoperator(tall.T) @ operator) @ x, tall.T @ matrix @ x)


@each_operator
def test_scipys_algorithms_work(operator, matrix):
    size, b = np.linalg.norm(matrix, 2), noise(N)
    c = 0.3 / (size or 1)
    shifted = sla.aslinearoperator(EYE) - c * operator
    solution = np.linalg.solve(EYE - c * matrix, b)
    assert_close(sla.gmres(shifted, b, rtol=1e-9)[0], solution, 1e-7)
    assert_close(sla.lsqr(shifted, b, atol=1e-9, btol=1e-9)[0], solution, 1e-7)
    result = sla.expm_multiply(c * operator, b, traceA=c * matrix.trace())
    close(result, scipy.linalg.expm(c * matrix) @ b)
    if size:
        largest = sla.svds(operator, 1, tol=1e-4, v0=b, return_singular_vectors=False)
        assert largest == pytest.approx([size], rel=1e-6)
        assert 1 / 3 < sla.onenormest(operator) / np.linalg.norm(matrix, 1) < 1 + 1e-9


@each_operator
def test_apply_writes_the_product_plus_a_sum_to_any_out(operator, matrix):
    x, a, b = noise(3, *GRID.shape)
    product = (matrix @ x.ravel()).reshape(x.shape)
    for layout in np.array, np.asfortranarray, lambda v: v[::-1].copy()[::-1]:
        out = layout(a.astype(matrix.dtype))
        assert operator.apply(layout(x), out=out, add=out) is out
        close(out, product + a)
        operator.apply(x, out=out, add=((2, out), (1.0, None), (-0.5, layout(b)), (3.0, x)))
        close(out, product + 2 * (product + a) - 0.5 * b + 3 * x)
        operator.apply(x, out=out, add=((1.0, b),) * 9)
        close(out, product + 9 * b)
        close(operator.apply(x, out=out), product)
    close(operator.apply(1j * x, out=np.empty(x.shape, complex), add=a), 1j * product + a)
    close(operator.apply(x.ravel(), out=np.empty(N, matrix.dtype)), product.ravel())
    memory = np.concatenate([a, b]).astype(matrix.dtype)
    expected = product + memory[:5]
    close(operator.apply(x, out=memory[1:6], add=memory[:5]), expected)


@each_operator
def test_apply_refuses_wrong_arrays_before_it_writes(operator, matrix):
    x, memory = noise(*GRID.shape), np.ones((6, 7), matrix.dtype)
    out = memory[:5]
    for error, message, arguments in (
        (ValueError, "overlap", (out, out, None)),
        (ValueError, "overlap", (memory[1:], out, None)),
        (ValueError, "x must have the shape", (x[1:], out[1:], None)),
        (ValueError, "out must have the shape", (x, memory, None)),
        (ValueError, "add must have the shape", (x, out, x[0])),
        (ValueError, "read-only", (x, np.broadcast_to(out, out.shape), None)),
        (TypeError, "pairs", (x, out, (x, x))),
        (TypeError, "out must be a NumPy array", (x, out.tolist(), None)),
        (TypeError, "out holds int", (x, np.ones(x.shape, int), None)),
        (TypeError, "out holds float", (1j * x, out.real, None)),
        (TypeError, "numbers", (x.astype(str), out, None)),
    ):
        with pytest.raises(error, match=message):
            operator.apply(arguments[0], out=arguments[1], add=arguments[2])
        assert (memory == 1).all()


def test_a_sum_refuses_a_real_out_before_its_real_part_is_written():
    operator = catalogue()["axis1"][0] + 1j * catalogue()["jump"][0]
    out = np.ones(GRID.shape)
    with pytest.raises(TypeError, match="out holds float"):
        operator.apply(noise(*GRID.shape), out=out, add=out)
    assert (out == 1).all()


def test_a_transposed_grid_is_refused_although_its_size_fits():
    operator = catalogue()["full"][0]
    with pytest.raises(ValueError, match=r"shape \(5, 7\), got \(7, 5\)"):
        operator.apply(np.ones((7, 5)), out=np.ones((7, 5)))
    other = kx.discretize(reference.MODEL, reference.random_grid(7, 5)).axis1
    for join in operator.__add__, operator.__matmul__:
        with pytest.raises(ValueError, match="one size and grid"):
            join(other)
