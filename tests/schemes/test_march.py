"""A march that is run many times: what it allocates, binds and remembers."""

import functools
import tracemalloc

import numpy as np
import pytest
from scipy.linalg import expm

import kouext as kx
from kouext import schemes
from kouext.operators import fields
from kouext.schemes import names
from kouext.schemes.loop import March
from kouext.schemes.steps import Condition
from tests import reference
from tests.reference import MODEL, NO_JUMPS, SCHEMES, assert_close, noise

GRID = kx.Grid.around_strike((23, 31), 100, 2000)
PUT = np.maximum(100 - 0.4 * GRID.s1[:, None] - 0.6 * GRID.s2, 0)
JUMPY, SMOOTH = kx.discretize(MODEL, GRID), kx.discretize(NO_JUMPS, GRID)


@pytest.fixture
def logged():
    """MCS2 as a user would wrap it, with the name and the step size of every binding."""
    binds = []

    class Starter(schemes.MCS):
        def bind(self, system, dt, work):
            binds.append(("MCS", dt))
            return super().bind(system, dt, work)

    class Logged(schemes.MCS2):
        starter = Starter()

        def bind(self, system, dt, work):
            binds.append(("MCS2", dt))
            return super().bind(system, dt, work)

    return Logged(), binds


@pytest.mark.parametrize("name", SCHEMES)
def test_many_runs_with_changing_systems_equal_as_many_marches(name):
    march, values, expected = March(names.resolve(name), PUT.shape), PUT, PUT
    for k in range(30):
        system, condition = (SMOOTH, JUMPY, JUMPY)[k % 3], Condition() if k % 4 == 3 else None
        length, steps = 0.01 * (1 + k % 2), 1 + k % 5
        values = march.run(system, values, [length / steps] * steps, condition)
        expected = kx.march(system, expected, length, steps, scheme=name)
        # An iterative solver starts from its last solution.
        assert_close(values, expected, 1e-15 if name in ("mcs", "mcs2", "sc2a") else 1e-9)


def test_a_run_leaves_its_arguments_alone():
    values, source = PUT.copy(), noise(*PUT.shape)
    values.flags.writeable = source.flags.writeable = False
    result = March(schemes.MCS2(), PUT.shape).run(JUMPY, values, [0.03] * 3, source=source)
    assert not np.shares_memory(result, values)


@pytest.mark.parametrize(
    ("system", "condition", "count"), [(SMOOTH, None, 3), (JUMPY, None, 4), (JUMPY, Condition(), 5)]
)
def test_a_march_allocates_one_block_at_its_first_run(calls_of, system, condition, count):
    with calls_of(fields.several) as blocks:
        march, values = March(schemes.MCS2(), PUT.shape), PUT
        assert not blocks
        for k in range(200):
            values = march.run(system, values, [0.0003 * (1 + k % 7)] * 3, condition)
    assert [len(block) for block in blocks] == [count]


def test_a_users_scheme_is_bound_once_for_each_system_and_step_size(logged):
    scheme, binds = logged
    march, values = March(scheme, PUT.shape), PUT
    for k, length in enumerate(np.diff(np.linspace(30, 31, 253))):
        for steps in 2, 3:
            values = march.run((JUMPY, SMOOTH)[k % 2], values, [length / steps] * steps)
    assert [name for name, _ in binds] == ["MCS", "MCS2"] * 4


def test_step_sizes_that_differ_by_more_than_rounding_are_bound_apart(logged):
    scheme, binds = logged
    March(scheme.starter, PUT.shape).run(JUMPY, PUT, [0.01, 0.01 + 1e-12])
    assert [dt for _, dt in binds] == [0.01, 0.01 + 1e-12]


def test_runs_of_one_step_bind_the_starter_alone(logged):
    scheme, binds = logged
    march = March(scheme, PUT.shape)
    for k in 1, 2, 3:
        march.run(JUMPY, PUT, [0.01 * k])
    assert [name for name, _ in binds] == ["MCS"] * 3


@pytest.mark.parametrize(("cells", "runs"), [((23, 31), 64), ((380, 350), 2)])
def test_memory_does_not_grow_with_the_systems_and_step_sizes(cells, runs):
    grid = kx.Grid.around_strike(cells, 100, 2000)
    march, values, held = March(schemes.CNAB(), grid.shape), np.ones(grid.shape), []
    tracemalloc.start()
    try:
        for k in range(3 * runs):
            values = march.run(kx.discretize(NO_JUMPS, grid), values, [1e-6 * (1 + k)])
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[-1] < 1.1 * held[runs - 1]


@pytest.mark.parametrize("name", SCHEMES)
def test_a_constant_source_gives_the_closed_form(name):
    grid, scheme = reference.random_grid(6, 9), names.resolve(name)
    matrix, source = reference.system_matrices(MODEL, grid)["full"], noise(6, 9)
    exact = np.linalg.solve(matrix, (expm(0.2 * matrix) - np.eye(54)) @ source.ravel())
    march, system = March(scheme, grid.shape), kx.discretize(MODEL, grid)
    result = march.run(system, np.zeros((6, 9)), [0.2 / 400] * 400, source=source)
    assert_close(result.ravel(), exact, 1e-3 if scheme.order == 1 else 1e-5)
    assert not march.run(system, np.zeros((6, 9)), [0.05] * 4).any()


def test_a_subclass_that_overrides_bind_gets_an_out_of_its_own():
    class Clearing(schemes.MCS2):
        @functools.wraps(schemes.MCS2.bind)
        def bind(self, system, dt, work):
            step = super().bind(system, dt, work)
            return lambda state, out: (out.fill(0), step(state, out))

    np.testing.assert_array_equal(
        kx.march(JUMPY, PUT, 0.5, 6, scheme=Clearing()), kx.march(JUMPY, PUT, 0.5, 6)
    )


@pytest.mark.parametrize("cells", [(23, 31), (110, 95)])
def test_each_run_is_guarded_by_the_ceiling_of_its_own_values(cells):
    grid = kx.Grid.around_strike(cells, 100, 2000)
    system, march = kx.discretize(MODEL, grid), March(schemes.MCS2(0.01), grid.shape)
    march.run(system, np.full(grid.shape, 1e200), [1e-6])
    with pytest.raises(kx.ConvergenceError, match="blew up"):
        march.run(system, noise(*grid.shape), [2.5] * 8)


def test_values_may_grow_as_fast_as_the_model_lets_them():
    system = kx.discretize(MODEL.replace({"rate": -0.5}), GRID)
    result = March(schemes.MCS2(), PUT.shape).run(system, np.ones(PUT.shape), [0.01] * 600)
    assert_close(result, np.full(PUT.shape, np.exp(3)), 1e-2)


@pytest.mark.parametrize("name", ["values", "source"])
def test_a_field_of_another_shape_is_refused(name):
    given = {"values": PUT, "source": PUT} | {name: PUT[0]}
    with pytest.raises(ValueError, match=rf"{name} must have the shape \(24, 32\)"):
        March(schemes.MCS2(), PUT.shape).run(JUMPY, sizes=[1.0], **given)


@pytest.mark.parametrize("v0", [PUT, PUT.reshape(-1, 1)], ids=["grid", "column"])
@pytest.mark.parametrize("name", SCHEMES)
def test_a_callback_is_given_each_step_as_a_copy_in_the_shape_of_v0(name, v0):
    seen = {}

    def callback(time, values):
        seen[time] = values.copy()
        values[...] = np.nan

    result = kx.march(JUMPY, v0, 0.5, 4, scheme=name, callback=callback)
    assert list(seen) == [0.125, 0.25, 0.375, 0.5]
    np.testing.assert_array_equal(result, seen[0.5])
    for steps, (time, values) in enumerate(seen.items(), 1):
        np.testing.assert_array_equal(values, kx.march(JUMPY, v0, time, steps, scheme=name))


def test_a_callback_must_be_a_function():
    with pytest.raises(TypeError, match="callback must be a function"):
        kx.march(JUMPY, PUT, 0.5, 4, callback=[])
