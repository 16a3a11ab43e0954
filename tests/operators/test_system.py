import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import kouext as kx
from kouext.lowering import dynamics_of
from kouext.operators.assembly import assemble
from tests import reference
from tests.reference import MODEL, NO_JUMPS, SEVERAL, assert_close, dense, noise, random_grid
from tests.reference.baseline import Baseline


@pytest.mark.parametrize("shape", [(2, 2), (2, 3), (3, 2), (18, 9)])
@pytest.mark.parametrize("tail", ["zero", "linear"])
@pytest.mark.parametrize("model", [MODEL, SEVERAL, NO_JUMPS])
def test_the_six_operators_have_their_matrices_diagonals_and_traces(model, tail, shape):
    grid = random_grid(*shape)
    system = pickle.loads(pickle.dumps(kx.discretize(model, grid, tail=tail)))
    for name, matrix in reference.system_matrices(model, grid, tail == "linear").items():
        operator = getattr(system, name)
        assert_close(dense(operator), matrix)
        assert_close(operator.diagonal(), matrix.diagonal())
        assert operator.trace() == pytest.approx(matrix.trace())
        if model.jumps and name in ("jump", "full"):
            with pytest.raises(TypeError, match="no sparse matrix"):
                operator.tosparse()
        else:
            assert_close(operator.tosparse().toarray(), matrix)


def test_the_zero_tail_gives_the_papers_matrices():
    grid = kx.Grid.around_strike((83, 131), 100, 3000)
    system, baseline = kx.discretize(MODEL, grid, tail="zero"), Baseline(MODEL, grid)
    v = noise(*grid.shape)
    for name in "mixed", "axis1", "axis2", "jump", "diffusion":
        result = getattr(system, name).apply(v, out=np.empty(v.shape))
        assert_close(result, getattr(baseline, name)(v), 1e-11)


@pytest.mark.parametrize("shape", [(7, 9), (19, 37)])
@pytest.mark.parametrize("diagonal", [1, -1])
def test_the_seven_point_stencil_leans_along_its_diagonal_and_leaves_the_axes_alone(
    diagonal, shape
):
    grid = random_grid(*shape)
    nine, seven = (
        kx.System(*assemble(dynamics_of(MODEL, 0, 1), grid, [0.1, -0.2], -0.3, 1, diagonal=d))
        for d in (0, diagonal)
    )
    v, covariance = noise(*shape), MODEL.rho * np.prod(MODEL.sigma)
    twists = np.diff(np.diff(v, axis=0), axis=1) / np.outer(np.diff(grid.s1), np.diff(grid.s2))
    pair = twists[1:, 1:] + twists[:-1, :-1] if diagonal > 0 else twists[1:, :-1] + twists[:-1, 1:]
    expected = covariance * np.outer(grid.s1, grid.s2)[1:-1, 1:-1] * pair / 2
    expected[0] = expected[:, 0] = 0  # It vanishes at the first and last positive nodes.
    assert_close(seven.mixed.apply(v, out=np.empty(v.shape)), np.pad(expected, 1))
    assert_close(dense(seven.diffusion), seven.diffusion.tosparse().toarray())
    assert_close(seven.diffusion.diagonal(), dense(seven.diffusion).diagonal())
    assert_close(dense(seven.diffusion - seven.mixed), dense(nine.axis1 + nine.axis2))
    assert_close(dense(seven.diffusion.H), seven.diffusion.tosparse().toarray().T)


def test_a_system_and_its_line_solves_hold_nothing_of_the_size_of_the_grid():
    grid = kx.Grid.around_strike((3000, 2000), 100, 3000)
    tracemalloc.start()
    try:
        system = kx.discretize(SEVERAL, grid)
        _ = system.full.H, system.axis1.resolvent(1e-3) @ system.axis2.resolvent(1e-3)
        _ = system.diffusion.resolvent(1e-3)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 200 * sum(grid.shape)


@pytest.mark.parametrize("convert", [np.array, sp.coo_matrix])
@pytest.mark.parametrize("entries", [np.int8(100), np.True_, np.float32(0.1), np.longdouble(0.1)])
def test_a_users_matrices_are_added_and_solved_in_double_precision(entries, convert):
    matrix = np.array([[1, 1], [0, 1]], entries.dtype) * entries
    system, total = kx.System(*[convert(matrix)] * 4), 3 * matrix.astype(float)
    assert_close(system.diffusion.tosparse().toarray(), total)
    assert_close(system.diffusion @ matrix[0], total @ matrix[0].astype(float))
    assert_close(dense(system.diffusion.resolvent(0.7)), np.linalg.inv(np.eye(2) - 0.7 * total))


@pytest.mark.parametrize("matrix", [np.eye(2), sp.csr_array(np.eye(2))])
def test_a_system_keeps_its_own_copy_of_a_matrix(matrix):
    system = kx.System(*[matrix] * 4)
    matrix[0, 0] = 7
    system.jump.tosparse().data[:] = 5
    assert_close(dense(system.full), 4 * np.eye(2))


@pytest.mark.parametrize(
    ("jump", "error", "message"),
    [
        (np.eye(3), ValueError, r"one size.*jump \(3, 3\)"),
        (np.ones((2, 3)), ValueError, "jump.*square"),
        (aslinearoperator(np.ones((2, 3))), ValueError, "jump.*square"),
        (0, ValueError, "jump.*square"),
        ([[1, 2], [3]], ValueError, "^jump"),
        (np.full((2, 2), np.nan), ValueError, "jump.*must be finite"),
        (sp.diags_array([1, np.inf]), ValueError, "jump.*must be finite"),
        (None, TypeError, "jump must be an array"),
        (np.sin, TypeError, "jump must be an array"),
    ],
)
def test_a_bad_part_is_refused_by_name(jump, error, message):
    with pytest.raises(error, match=message):
        kx.System(np.eye(2), np.eye(2), np.eye(2), jump)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"model": "set 1"}, TypeError, "model must be a KouModel"),
        ({"grid": (5, 7)}, TypeError, "grid must be a Grid"),
        ({"tail": "liner"}, ValueError, "did you mean 'linear'"),
        ({"threads": 0}, ValueError, "threads must lie between 1 and"),
        ({"threads": 2.0}, TypeError, "threads must be an integer"),
    ],
)
def test_discretize_refuses_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        kx.discretize(**{"model": MODEL, "grid": random_grid(5, 7)} | change)
