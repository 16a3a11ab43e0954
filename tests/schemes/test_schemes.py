"""The seven schemes compute what the paper says."""

import functools
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import expm
from scipy.sparse.linalg import LinearOperator

import kouext as kx
from kouext import schemes
from kouext.operators import fields
from kouext.schemes import loop, names
from kouext.schemes.steps import Condition
from tests import reference
from tests.cases import SET1, SET3
from tests.reference import MODEL, SCHEMES, assert_close, noise
from tests.reference.baseline import Baseline, put_on_average

GRID = kx.Grid.around_strike((45, 58), 100, 2000)
PUT = put_on_average(GRID, 100)
IMEX = [schemes.CNFE, schemes.CNFI, schemes.IETR, schemes.CNAB]
MODELS = pytest.mark.parametrize("model", [SET1, SET3, MODEL], ids=["set 1", "set 3", "yields"])


@functools.cache
def baseline(model, name):
    return Baseline(model, GRID).march(PUT, 0.8, 16, name)


@MODELS
@pytest.mark.parametrize("name", ["mcs", "mcs2", "sc2a"])
def test_adi_schemes_match_the_baseline(name, model):
    result = kx.march(kx.discretize(model, GRID, tail="zero"), PUT, 0.8, 16, scheme=name)
    assert np.abs(result - baseline(model, name)).max() < 1e-10


@MODELS
@pytest.mark.parametrize(("solver", "tol"), [("bicgstab", 1e-7), ("ilu", 1e-7), ("direct", 1e-10)])
@pytest.mark.parametrize("kind", IMEX)
def test_imex_schemes_match_the_baseline(kind, solver, tol, model):
    system = kx.discretize(model, GRID, tail="zero")
    result = kx.march(system, PUT, 0.8, 16, scheme=kind(solver=solver))
    assert np.abs(result - baseline(model, kind.__name__.lower())).max() < tol


def assert_order(system, v, exact, scheme, order, steps=40):
    coarse, fine = (
        np.abs(kx.march(system, v, 1, n, scheme=scheme) - exact).max() for n in (steps, 2 * steps)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.12)
    assert fine < 0.05**order * np.abs(exact).max()


@functools.cache
def exact_put(model):
    grid = kx.Grid.around_strike((14, 17), 100, 600)
    v, matrix = put_on_average(grid, 100).ravel(), reference.system_matrices(model, grid)["full"]
    return kx.discretize(model, grid), v, expm(matrix) @ v


@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize("model", [SET1, reference.SEVERAL, reference.NO_JUMPS])
def test_the_order_is_one_for_cnfe_and_two_for_the_others(model, name):
    order = 1 if name == "cnfe" else 2
    assert names.resolve(name).order == order
    assert_order(*exact_put(model), name, order if model.jumps else 2, steps=80)


@pytest.mark.parametrize(
    "scheme",
    [
        schemes.CNFI(1),
        schemes.CNFI(3, half_steps=4),
        schemes.CNAB(half_steps=0),
        schemes.IETR(half_steps=0),
        schemes.MCS(0.5),
        schemes.MCS2(1),
        schemes.SC2A(1),
    ],
    ids=repr,
)
def test_other_parameters_give_the_declared_order(scheme):
    assert_order(*exact_put(MODEL), pickle.loads(pickle.dumps(scheme)), scheme.order, steps=80)


def test_half_steps_are_imex_euler():
    system = kx.System([[0.1]], [[-0.5]], [[-0.8]], [[0.3]])
    half, whole = (1 + 0.25 * 0.3) / (1 + 0.25 * 1.2), (1 - 0.3 + 0.5 * 0.3) / (1 + 0.3)
    for count in 0, 2, 4, 6:
        result = kx.march(system, [1], 1.5, 3, scheme=schemes.CNFE(half_steps=count))
        assert result == pytest.approx([half**count * whole ** (3 - count // 2)], rel=1e-14)


def matrix_free(matrix):
    return LinearOperator(matrix.shape, lambda x: matrix @ x, dtype=matrix.dtype)


@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize("imaginary", [0, 0.2j], ids=["real", "complex"])
@pytest.mark.parametrize(
    "forms",
    [
        [np.array] * 4,
        [sp.csr_array] * 4,
        [matrix_free] * 4,
        [sp.dia_matrix, np.ndarray.tolist, sp.coo_array, matrix_free],
    ],
    ids=["dense", "sparse", "matrix-free", "mixed"],
)
def test_a_users_own_matrices_converge_to_their_exponential(forms, imaginary, name):
    parts = 0.3 * noise(4, 6, 6) + imaginary * noise(6, 6, 4).T - 0.3 * np.eye(6)
    system = kx.System(*(form(part) for form, part in zip(forms, parts, strict=True)))
    exact = expm(parts.sum(axis=0)) @ noise(6)
    assert_order(system, noise(6), exact, name, 1 if name == "cnfe" else 2, steps=20)


@pytest.mark.parametrize("name", SCHEMES)
def test_compiled_operators_mix_with_a_users_own_and_with_complex_values(name):
    grid = reference.random_grid(6, 9)
    system, v = kx.discretize(MODEL, grid), noise(6, 9) + 1j * noise(9, 6).T
    m = reference.system_matrices(MODEL, grid)
    own = kx.System(m["mixed"], m["axis1"], m["axis2"], m["jump"])
    mixed = kx.System(system.mixed, m["axis1"], system.axis2, matrix_free(m["jump"]))
    expected = kx.march(own, v, 0.5, 5, scheme=name)
    for other in system, mixed:
        assert_close(kx.march(other, v, 0.5, 5, scheme=name), expected, 1e-9)
        assert_close(kx.march(other, v.real, 0.5, 5, scheme=name), expected.real, 1e-9)


class Forced(Condition):
    """Adds a source, after a trial of the step with another."""

    def __init__(self, source):
        self.source = source

    def step(self, step, state, out, dt):
        for state.source in -9 * self.source, self.source:
            step(state, out)


@pytest.mark.parametrize("name", SCHEMES)
def test_a_step_takes_a_source_and_can_be_run_again(name):
    grid = reference.random_grid(6, 9)
    matrix, source = reference.system_matrices(MODEL, grid)["full"], noise(6, 9)
    rest = -np.linalg.solve(matrix, source.ravel()).reshape(6, 9)
    system, v = kx.discretize(MODEL, grid), fields.empty(grid.shape)
    v[...] = rest + noise(9, 6).T
    result = loop.March(names.resolve(name), v.shape).run(system, v, [0.5 / 6] * 6, Forced(source))
    assert_close(result - rest, kx.march(system, noise(9, 6).T, 0.5, 6, scheme=name), 1e-9)


@pytest.mark.parametrize("name", SCHEMES)
def test_each_run_restarts_the_scheme(name):
    stretches, expected = [(0.3, 3), (0.2, 2), (0.05, 1), (0.4, 3)], PUT
    reference_solver = Baseline(MODEL, GRID)
    for length, steps in stretches:
        expected = reference_solver.march(expected, length, steps, name)
    system = kx.discretize(MODEL, GRID, tail="zero")
    march = loop.March(names.resolve(name), PUT.shape)
    values = PUT
    for length, steps in stretches:
        values = march.run(system, values, [length / steps] * steps)
    assert_close(values, expected, 1e-9)


def test_a_step_that_does_not_write_its_result_is_refused():
    class Slip(schemes.Scheme):
        order = 1

        def bind(self, system, dt, work):
            return lambda state, out: state.values + dt * state.jump

    with pytest.raises(ValueError, match="Slip did not write to out"):
        kx.march(kx.discretize(MODEL, GRID), PUT, 0.1, 3, scheme=Slip())
    with pytest.raises(ValueError, match="Slip did not write to out"):
        kx.stability.coefficients(Slip(), 0, 5, 5, 0)


def test_a_scheme_written_against_the_public_protocol_runs():
    class Douglas(schemes.Scheme):
        order = 1

        def bind(self, system, dt, work):
            [y], predict = work.arrays(1), dt * system.diffusion
            correct = work.resolvent(system.axis2, dt) @ work.resolvent(system.axis1, dt)

            def step(state, out):
                predict.apply(state.values, out=y, add=((dt, state.jump),))
                correct.apply(y, out=out, add=state.values)

            return step

    assert_order(*exact_put(MODEL), Douglas(), 1)


@pytest.mark.parametrize(
    ("kind", "options", "error", "message"),
    [
        (schemes.MCS, {"theta": 0}, ValueError, "theta must be positive"),
        (schemes.SC2A, {"theta": "1/3"}, TypeError, "theta must be a real number"),
        (schemes.CNFI, {"iterations": 0}, ValueError, "iterations must lie between"),
        (schemes.CNAB, {"half_steps": 3}, ValueError, "half_steps must be even"),
        (schemes.IETR, {"solver": "lu"}, ValueError, "'bicgstab', 'ilu', 'direct'"),
    ],
)
def test_bad_parameters_are_refused(kind, options, error, message):
    with pytest.raises(error, match=message):
        kind(**options)
