import itertools
import pickle

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.sparse import linalg

import kouext as kx
from kouext.dynamics import Rays
from kouext.operators.rays import RaySweeps
from tests.models.jumps import MODELS
from tests.reference import SCHEMES, assert_close, dense, noise, random_grid

RAYS = [(a, b) for a, b in itertools.product((-0.3, 0, 0.15), (-0.1, 0, 0.25)) if a or b]
ALL = [(0.1 * k + 0.2, *ray) for k, ray in enumerate([*RAYS, (0.05, 0.4)])]
GRID = random_grid(9, 12)
tails = pytest.mark.parametrize("tail", [True, False])


def sweeps(rays, grid=GRID, *, tail=True, shift=0.0, knocked_out=(), most_growth=np.inf):
    return RaySweeps(
        Rays.of(rays),
        grid,
        tail=tail,
        shift=shift,
        knocked_out=knocked_out,
        most_growth=most_growth,
    )


@pytest.fixture(params=MODELS)
def model(request):
    return MODELS[request.param]


@tails
@pytest.mark.parametrize("a, b", RAYS)
def test_a_sweep_converges_to_the_quadrature_along_its_ray_at_second_order(a, b, tail):
    def bump(s1, s2):
        return np.exp(-((s1 - 0.9) ** 2) - 2 * (s2 - 1.2) ** 2 + (s1 - 1) * (s2 - 1))

    right = quad(lambda e: np.exp(-e) * bump(np.exp(a * e), np.exp(b * e)), 0, 40)[0]
    errors = []
    for m in 40, 80:
        grid = kx.Grid(*(np.r_[0, np.exp(np.linspace(-4, 4, 2 * k * m + 1))] for k in (2, 3)))
        v = bump(grid.s1[:, None], grid.s2)
        w = sweeps([(1, a, b)], grid, tail=tail).apply(v, out=np.empty_like(v))
        errors.append(w[1 + 2 * m, 1 + 3 * m] - right)
    assert abs(errors[1]) < 1e-4
    assert abs(4 * errors[1] - errors[0]) / 3 < 5e-7  # What is left without the term in h².


@pytest.mark.parametrize("a, b", RAYS)
def test_the_linear_tail_gives_exact_expectations_of_bilinear_functions(a, b):
    for p, q in itertools.product((0, 1), repeat=2):
        v = np.kron(GRID.s1**p, GRID.s2**q)
        assert_close(sweeps([(3, a, b)]) @ v, 3 * v / (1 - a * p - b * q))


@pytest.mark.parametrize("a, b", [(0.5, 0.5), (0.6, 0.7)])
def test_linear_functions_stay_exact_where_the_product_has_no_mean(a, b):
    for p, q in (0, 0), (1, 0), (0, 1):
        v = np.kron(GRID.s1**p, GRID.s2**q)
        assert_close(sweeps([(1, a, b)]) @ v, v / (1 - a * p - b * q), 1e-7)


@pytest.mark.parametrize("a, b", RAYS)
def test_the_zero_tail_gives_the_chance_of_staying_on_the_grid(a, b):
    grid = kx.Grid(np.linspace(0, 3, 301), np.linspace(0, 2, 301))
    room = min([np.log(end) / size for end, size in ((3, a), (2, b)) if size > 0], default=np.inf)
    chances = (sweeps([(1, a, b)], grid, tail=False) @ np.ones(301**2)).reshape(grid.shape)
    assert chances[100, 150] == pytest.approx(1 - np.exp(-room), abs=2e-4)


@tails
@pytest.mark.parametrize("knocked_out", [(), ([0, 8], [3])])
@pytest.mark.parametrize("most_growth", [1.1, np.inf])
def test_the_adjoint_and_the_diagonal_are_those_of_the_matrix(tail, knocked_out, most_growth):
    operator = sweeps(ALL, tail=tail, shift=-2.0, knocked_out=knocked_out, most_growth=most_growth)
    matrix, (x, y) = dense(operator), noise(2, operator.shape[0])
    assert y @ (operator @ x) == pytest.approx((operator.H @ y) @ x, rel=1e-11)
    assert_close(dense(operator.T), matrix.T)
    assert_close(dense(operator.H.H), matrix)
    for each, scale in (operator, 1), (operator.H, 1), (-0.3 * operator, -0.3):
        assert_close(each.diagonal(), scale * matrix.diagonal())


def test_a_field_that_is_zero_on_knocked_out_lines_stays_so():
    v = noise(*GRID.shape)
    v[4] = v[:, -1] = 0
    w = sweeps(ALL, knocked_out=([4], [11])).apply(v, out=np.empty_like(v))
    assert not w[4].any() and not w[:, -1].any() and w[3, :-1].all()


@pytest.mark.parametrize("shift", [0.0, -2.0])
def test_apply_adds_arrays_and_sums_that_may_hold_its_result(shift):
    operator, (x, y, z) = sweeps(ALL, shift=shift), noise(3, *GRID.shape)
    product = (dense(operator) @ x.ravel()).reshape(x.shape)
    assert_close(operator.apply(x, out=np.full(x.shape, np.nan)), product)
    assert_close(operator.apply(x, out=np.empty_like(x), add=y), product + y)
    assert_close(operator.apply(np.asfortranarray(x), out=np.empty_like(x), add=y), product + y)
    out = z.copy()
    assert operator.apply(x, out=out, add=((2.0, y), (3.0, None), (-0.5, out))) is out
    assert_close(out, product + 2 * y - 0.5 * z)
    with pytest.raises(ValueError, match="overlap"):
        operator.apply(x, out=x)


def test_complex_vectors_and_multiples_are_those_of_the_matrix():
    operator = sweeps(ALL, shift=-2.0)
    matrix, x = dense(operator), np.array([1, 1j]) @ noise(2, operator.shape[0])
    assert_close(operator @ x, matrix @ x)
    assert_close(((1 + 2j) * operator).H @ x, (1 - 2j) * matrix.T @ x)


def test_a_pickled_system_gives_the_same_bits(model):
    system, x = kx.discretize(model, GRID), noise(9 * 12)
    assert np.array_equal(pickle.loads(pickle.dumps(system)).full @ x, system.full @ x)
    assert np.array_equal(pickle.loads(pickle.dumps(system.jump.H)) @ x, system.jump.H @ x)


def test_threads_change_no_bit(model):
    grid, x = random_grid(260, 400), noise(260 * 400)
    one, two = (kx.discretize(model, grid, threads=n).full for n in (1, 2))
    assert np.array_equal(one @ x, two @ x) and np.array_equal(one.H @ x, two.H @ x)


def test_a_system_keeps_the_forwards(model):
    full = kx.discretize(model, GRID).full
    for p, q, rate in (0, 0, 0.05), (1, 0, 0.01), (0, 1, 0):
        v = np.kron(GRID.s1**p, GRID.s2**q)
        assert_close(full @ v + v, (1 - rate) * v, 1e-10)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_converges_to_the_matrix_exponential_at_its_order(model, scheme):
    system = kx.discretize(model, GRID)
    v = kx.Put(100)(GRID.s1[:, None], GRID.s2).ravel()
    right = expm(0.1 * dense(system.full)) @ v
    errors = [np.abs(kx.march(system, v, 0.1, n, scheme=scheme) - right).max() for n in (16, 32)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(1 if scheme == "cnfe" else 2, abs=0.35)


@pytest.mark.parametrize("solver", [linalg.gmres, linalg.bicgstab, linalg.qmr])
def test_scipys_solvers_take_the_operator(model, solver):
    full, b = kx.discretize(model, GRID).full, noise(9 * 12)
    x, info = solver(linalg.aslinearoperator(np.eye(b.size)) - 0.01 * full, b, rtol=1e-11)
    assert info == 0
    assert_close(x, np.linalg.solve(np.eye(b.size) - 0.01 * dense(full), b), 1e-9)
