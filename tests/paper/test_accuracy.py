from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

import kouext as kx
from kouext import paper
from kouext.paper import SET1, SET2, SET3
from kouext.schemes import CNAB, CNFI, MCS, Scheme

SEVEN = ["CNFE", "CNFI", "IETR", "CNAB", "MCS", "MCS2", "SC2A"]


class ForwardEuler(Scheme):
    order = 1

    def bind(self, system, dt, work):
        change = dt * system.full
        return lambda state, out: change.apply(state.values, out=out, add=state.values)


@pytest.mark.parametrize("problem", paper.SETS, ids=lambda problem: problem.name)
def test_cnfe_has_order_one_and_the_others_two(problem):
    curves = paper.convergence(problem, m=30, n=(80, 160))
    assert [curve.scheme for curve in curves] == SEVEN
    assert [curve.steps[0] for curve in curves] == [160, 80, 120, 160, 80, 120, 160]
    assert [curve.order for curve in curves] == pytest.approx([1, 2, 2, 2, 2, 2, 2], abs=0.1)


def test_errors_are_distances_from_the_matrix_exponential_on_the_region_of_interest():
    def payoff(s1, s2):
        return 3 + s1 * s2 / 900  # Bilinear, so that cell averaging leaves it alone.

    problem = paper.Problem(SET2.model, payoff, 2.0, strike=30, s_max=200, tail="zero")
    grid, s = problem.grid(16), problem.grid(16).s1
    system, start = kx.discretize(SET2.model, grid, tail="zero"), payoff(s[:, None], s)
    exact = (expm(2 * (system.full @ np.eye(17 * 17))) @ start.ravel()).reshape(17, 17)
    error = kx.march(system, start, 2.0, 7, scheme="ietr") - exact
    inside = np.ix_(*2 * [(s > 15) & (s < 45)])
    [curve] = paper.convergence(problem, "ietr", m=16, n=[5])
    assert curve.errors == pytest.approx([np.abs(error[inside]).max()], rel=1e-3)
    assert np.isnan(curve.order)

    delta1, delta2 = np.gradient(error, s, s)
    curves = paper.greek_convergence(problem, "ietr", m=16, n=[5])
    found = {curve.quantity: curve.errors[0] for curve in curves}
    gamma11, gamma22 = ((np.roll(error, 1, k) - 2 * error + np.roll(error, -1, k)) for k in (0, 1))
    expected = {
        "delta1": delta1,
        "delta2": delta2,
        "gamma11": gamma11 / s[1] ** 2,
        "gamma22": gamma22 / s[1] ** 2,
        "gamma12": np.gradient(delta1, s, axis=1),
    }
    assert found == pytest.approx({k: abs(v[inside]).max() for k, v in expected.items()}, rel=1e-3)


def test_the_greeks_have_the_orders_of_the_value():
    curves = paper.greek_convergence(SET1, m=30, n=(40, 80))
    assert [curve.order for curve in curves] == pytest.approx([1] * 5 + [2] * 30, abs=0.1)


def test_four_half_steps_damp_the_error_in_gamma_on_a_fine_grid():
    schemes = CNFI(), CNFI(half_steps=4)
    curves = paper.greek_convergence(SET1, schemes, m=200, n=[10], reference_steps=200)
    two, four = (curve.errors[0] for curve in curves if curve.quantity == "gamma11")
    assert four < two / 3


def test_errors_hardly_depend_on_the_grid():
    curves = paper.mesh_dependence(SET1, m=(50, 80), n=[10], reference_steps=500)
    assert [curve.m for curve in curves] == [50] * 7 + [80] * 7
    errors = np.reshape([curve.errors for curve in curves], (2, 7))
    assert errors[0] == pytest.approx(errors[1], rel=0.1)
    assert (errors[0] != errors[1]).all()


def test_errors_grow_with_the_intensity():
    curves = paper.intensity_dependence(SET1, intensities=(0, 2, 10), m=30, n=[30])
    assert [curve.intensity for curve in curves[::7]] == [0, 2, 10]
    assert (np.diff(np.reshape([curve.errors for curve in curves], (3, 7)), axis=0) > 0).all()


def test_several_jumps_keep_their_proportions():
    def problem(common, own):
        law = kx.DoubleExponential(0.3, 6, 4)
        jumps = kx.Jumps(common, *SET3.model.jumps[0].laws), kx.Jumps(own, asset2=law)
        return replace(SET1, model=kx.KouModel((0.2, 0.3), -0.4, 0.03, jumps=jumps))

    sizes = {"m": 20, "n": [10], "reference_steps": 100}
    [scaled] = paper.intensity_dependence(problem(0.75, 0.25), "mcs", intensities=[4], **sizes)
    assert scaled.errors == paper.convergence(problem(3, 1), "mcs", **sizes)[0].errors


def test_a_blow_up_is_an_infinite_error_and_the_study_goes_on():
    [curve] = paper.convergence(SET3, ForwardEuler(), m=40, n=(20, 300, 500, 700))
    assert curve.scheme == "ForwardEuler"
    assert curve.errors[0] == np.inf
    assert curve.order == pytest.approx(1, abs=0.05)


def test_the_fit_leaves_out_errors_that_the_reference_distorts():
    [curve] = paper.convergence(SET1, "mcs2", m=20, n=(10, 20, 190), reference_steps=300)
    assert curve.order == pytest.approx(2, abs=0.05)


def test_labels_tell_variants_of_a_scheme_apart():
    schemes = MCS(0.5), "cnab", CNAB(), CNAB(half_steps=4, solver="direct")
    curves = paper.convergence(SET1, schemes, m=10, n=[2], reference_steps=20)
    expected = ["MCS(theta=0.5)", "CNAB", "CNAB(solver='bicgstab')", "CNAB(half_steps=4)"]
    assert [curve.scheme for curve in curves] == expected


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"problem": SET1.model}, TypeError, "problem must be a Problem"),
        ({"schemes": []}, ValueError, "schemes must not be empty"),
        ({"schemes": MCS}, TypeError, r"write MCS\(\)"),
        ({"n": (20, 10)}, ValueError, "n must increase"),
        ({"n": (10, 2000)}, ValueError, "reference_steps must exceed"),
        ({"m": 1}, ValueError, "no node in the region of interest"),
    ],
)
def test_bad_input_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        paper.convergence(**{"problem": SET1, **arguments})


def test_a_model_without_jumps_has_no_intensity_to_scale():
    with pytest.raises(ValueError, match="no jumps to scale"):
        paper.intensity_dependence(replace(SET1, model=kx.KouModel((0.1, 0.2), 0.3, 0.05)))
