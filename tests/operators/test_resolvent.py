import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import kouext as kx
from kouext.operators import solvers
from tests.reference import MODEL, assert_close, dense, noise, random_grid
from tests.reference.baseline import Baseline

GRID = kx.Grid.around_strike((90, 70), 100, 2000)
SYSTEM = kx.discretize(MODEL, GRID)


@pytest.mark.parametrize("c", [1e-9, 1e-3, 0.5])
def test_line_solves_match_lapack(c):
    b = noise(*GRID.shape)
    result = (SYSTEM.axis2.resolvent(c) @ SYSTEM.axis1.resolvent(c)).apply(b, out=np.empty(b.shape))
    assert_close(result, Baseline(MODEL, GRID).solve_lines(c, b))


@pytest.mark.parametrize("solver", solvers.NAMES)
@pytest.mark.parametrize("c", [0, 1e-3, 0.1])
def test_each_solver_inverts_the_diffusion(c, solver):
    b = noise(*GRID.shape)
    result = SYSTEM.diffusion.resolvent(c, solver).apply(b, out=np.empty(b.shape))
    assert_close(result, Baseline(MODEL, GRID).solve_diffusion(c, b), 1e-8)


def test_line_solves_need_no_diagonal_dominance():
    model = kx.KouModel((0, 0.01), 0, 0.02, dividend_yield=(0.9, 0.7))
    system = kx.discretize(model, random_grid(40, 3))
    matrix = np.eye(120) - 2 * dense(system.axis1)
    assert_close(dense(system.axis1.resolvent(2)), np.linalg.inv(matrix))


def test_a_zero_pivot_on_a_line_names_the_remedy():
    # At a price of zero, an axis is -rate / 2.
    system = kx.discretize(kx.KouModel((0.2, 0.3), 0.4, -0.5), random_grid(5, 7))
    for operator in system.axis1, system.axis2:
        with pytest.raises(kx.ConvergenceError, match="zero pivot for c = 4.*more time steps"):
            operator.resolvent(4)


def test_nodes_that_differ_by_rounding_are_named_as_a_cause_of_a_zero_pivot():
    grid = kx.Grid([0, 50, 100, 100 + 1e-13, 150, 300], [0, 80, 200])
    with pytest.raises(kx.ConvergenceError, match="nodes that nearly coincide"):
        kx.discretize(MODEL, grid).axis1.resolvent(0.01)


@pytest.mark.parametrize("solver", solvers.NAMES)
@pytest.mark.parametrize("convert", [np.array, sp.csr_array, aslinearoperator])
def test_a_singular_matrix_raises_and_names_the_remedy(convert, solver):
    operator = kx.System(*[convert(np.diag([1.0, 2, 3]))] * 4).axis1
    with pytest.raises(kx.ConvergenceError, match="more time steps"):
        operator.resolvent(0.5, solver) @ np.ones(3)


@pytest.mark.parametrize("solver", ["bicgstab", "ilu"])
def test_an_iteration_that_runs_out_names_the_remedy(limit, solver):
    limit(solver_iterations=1)
    with pytest.raises(kx.ConvergenceError, match="did not converge.*solver='direct'"):
        SYSTEM.diffusion.resolvent(1, solver) @ noise(91 * 71)


def test_bicgstab_does_not_return_an_answer_to_a_singular_system():
    # At the origin the diffusion is -rate, while each line of the preconditioner has half of it.
    system = kx.discretize(kx.KouModel((0.2, 0.3), 0.4, -0.5), random_grid(5, 7))
    with pytest.raises(kx.ConvergenceError, match="did not converge"):
        system.diffusion.resolvent(2) @ noise(35)


def test_resolvent_refuses_bad_input():
    with pytest.raises(ValueError, match="c must be finite"):
        SYSTEM.axis1.resolvent(np.nan)
    with pytest.raises(TypeError, match="c must be a real number"):
        SYSTEM.axis1.resolvent(1j)
    with pytest.raises(ValueError, match="'bicgstab', 'ilu', 'direct'"):
        SYSTEM.diffusion.resolvent(0.1, "lu")
