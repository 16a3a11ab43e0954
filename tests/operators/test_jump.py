import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import kouext as kx
from kouext.lowering import dynamics_of
from kouext.operators.assembly import assemble
from tests import reference
from tests.reference import LAW1, LAW2, assert_close, dense, noise


def with_jumps(*jumps):
    return kx.KouModel((0.2, 0.3), 0.4, 0.05, jumps=jumps)


def precise(model, grid):
    return assemble(dynamics_of(model, 0, 1), grid, [0.0, 0.0], 0.0, 1, precise=True)[3]


def moment(law, power):
    if law is None:
        return 1
    up, down = law.eta_up / (law.eta_up - power), law.eta_down / (law.eta_down + power)
    return law.p_up * up + (1 - law.p_up) * down


@pytest.mark.parametrize("tail", ["zero", "linear"])
@pytest.mark.parametrize(
    ("strike", "laws"),
    [
        (100, (LAW1, LAW2)),
        (60000, (kx.DoubleExponential(0.3, 200, 150), kx.DoubleExponential(0.7, 120, 200))),
        (1e-4, (kx.DoubleExponential(1, 2, 9), kx.DoubleExponential(0, 9, 1))),
        (100, (None, LAW1)),
        (100, (LAW2, None)),
    ],
)
def test_jump_matches_a_quadrature_over_the_four_quadrants(strike, laws, tail):
    grid = kx.Grid.around_strike((6, 8), strike, 4 * strike)
    v, axes = noise(*grid.shape), (grid.s1, grid.s2)
    surface = RegularGridInterpolator(axes, v, bounds_error=False, fill_value=None)
    jump = kx.discretize(with_jumps(kx.Jumps(2.5, *laws)), grid, tail=tail).jump
    result = jump.apply(v, out=np.empty(grid.shape))
    for node in (0, 0), (0, 5), (4, 0), (1, 1), (3, 6), (6, 2), (5, 8), (6, 8):
        (z1, w1), (z2, w2) = (
            reference.jump_rule(s, s[i], law, tail == "linear")
            for s, i, law in zip(axes, node, laws, strict=True)
        )
        assert result[node] == pytest.approx(2.5 * w1 @ surface((z1[:, None], z2)) @ w2, abs=1e-11)


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize(
    "jumps",
    [
        reference.SEVERAL.jumps,
        [kx.Jumps(3, kx.DoubleExponential(0.3, 200, 200), kx.DoubleExponential(0.7, 1e9, 1e-9))],
        [kx.Jumps(3, kx.DoubleExponential(0.5, 1.01, 1), kx.DoubleExponential(1, 2, 2))],
        [kx.Jumps(2), kx.Jumps(0, LAW1, LAW2)],
    ],
)
def test_the_linear_tail_gives_exact_expectations_of_bilinear_functions(jumps, curved):
    grid, model = kx.Grid.around_strike((150, 333), 60000, 2e6), with_jumps(*jumps)
    jump = precise(model, grid) if curved else kx.discretize(model, grid, threads=1).jump
    for a, b in (0, 0), (1, 0), (0, 1), (1, 1):
        v = np.kron(grid.s1**a, grid.s2**b)
        rate = sum(j.intensity * moment(j.asset1, a) * moment(j.asset2, b) for j in jumps)
        removed = curved * sum(j.intensity for j in jumps)
        np.testing.assert_allclose(jump @ v + removed * v, rate * v, rtol=1e-10)


def test_cells_a_billion_times_narrower_than_their_neighbours_cost_no_digits():
    grid = kx.Grid([0, 1e-8, 50, 100, 100 + 1e-8, 100 + 2e-8, 170, 400], [0, 1, 1 + 1e-9, 3])
    expected = reference.system_matrices(reference.MODEL, grid)["jump"]
    assert_close(dense(kx.discretize(reference.MODEL, grid).jump), expected)


def test_the_precise_jump_matches_a_quadrature_of_the_curved_interpolant():
    grid = kx.Grid(
        [0, 10, 25, 33, 40, 46, 53, 70, 85, 105, 150], np.r_[0, 50 * 1.2 ** np.arange(8)]
    )
    expected = 0
    for jumps in reference.SEVERAL.jumps:
        first = reference.jump_matrix(grid.s1, jumps.asset1, curved=True)
        second = reference.jump_matrix(grid.s2, jumps.asset2, curved=True)
        expected += jumps.intensity * (np.kron(first, second) - np.eye(99))
    jump = precise(reference.SEVERAL, grid)
    assert_close(dense(jump), expected)
    assert_close(dense(jump.H), expected.T)
    assert_close(jump.diagonal(), expected.diagonal())


@pytest.mark.parametrize(("curved", "order"), [(False, 2), (True, 4)])
def test_curvature_raises_the_order_from_two_to_four(curved, order):
    model, errors = with_jumps(kx.Jumps(1, LAW1, LAW2)), []
    for m in 100, 200:
        grid = kx.Grid(*(np.r_[0, np.exp(np.linspace(-7, 7, k * m + 1))] for k in (2, 3)))
        v = np.outer(grid.s1**0.5, grid.s2**1.5)
        jump = precise(model, grid) if curved else kx.discretize(model, grid, threads=1).jump
        result = jump.apply(v, out=np.empty(v.shape))[1 + m, 1 + 3 * m // 2] + curved
        errors.append(result - moment(LAW1, 0.5) * moment(LAW2, 1.5))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)
