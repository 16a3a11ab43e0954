"""The time loop: its arguments, threads, memory and alarms."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import kouext as kx
from kouext import schemes
from kouext.schemes import loop, names
from tests.cases import SET3
from tests.reference import MODEL, NO_JUMPS, SCHEMES, SEVERAL, assert_close, noise
from tests.reference.baseline import put_on_average

GRID = kx.Grid.around_strike((70, 41), 100, 2000)
PUT = put_on_average(GRID, 100)
SYSTEM = kx.discretize(MODEL, GRID)


def test_the_result_has_the_shape_of_v0_which_is_left_alone():
    v = PUT.round()
    expected = kx.march(SYSTEM, v, 0.1, 3, scheme=schemes.MCS2())
    for v0 in v.ravel(), v.reshape(-1, 1), np.asfortranarray(v), v.astype(int), v.astype("f4"):
        v0.flags.writeable = False
        result = kx.march(SYSTEM, v0, 0.1, 3, scheme="McS2")
        assert result.flags.c_contiguous
        np.testing.assert_array_equal(result, expected.reshape(v0.shape), strict=True)
    np.testing.assert_array_equal(v, PUT.round())


@pytest.mark.parametrize("maturity", [0, 5e-324])
def test_no_time_gives_a_copy(maturity):
    result = kx.march(SYSTEM, PUT, maturity, 3)
    np.testing.assert_array_equal(result, PUT)
    assert not np.shares_memory(result, PUT)


@pytest.mark.parametrize("scheme", ["mcs2", "cnab", schemes.CNAB(solver="ilu")])
@pytest.mark.parametrize("scale", [0, 1e-250, 1e-99, 1e250])
def test_a_march_is_linear_at_any_scale(scheme, scale):
    result = kx.march(SYSTEM, scale * PUT, 0.1, 4, scheme=scheme)
    assert_close(result, scale * kx.march(SYSTEM, PUT, 0.1, 4), 1e-3)


@pytest.mark.parametrize("name", SCHEMES)
def test_any_number_of_threads_gives_the_same_bits(name):
    grid = kx.Grid.around_strike((400, 130), 100, 2000)  # Large enough for threads to share.
    v = put_on_average(grid, 100)
    one, *others = (
        kx.march(kx.discretize(SEVERAL, grid, threads=threads), v, 0.02, 3, scheme=name)
        for threads in (1, 3, 7)
    )
    for result in others:
        np.testing.assert_array_equal(result, one)


def test_python_threads_share_one_system_and_one_resolvent():
    grid = kx.Grid.around_strike((150, 120), 100, 2000)
    system, starts = kx.discretize(SEVERAL, grid, threads=1), noise(14, *grid.shape)
    resolvent = system.diffusion.resolvent(1e-3)

    def work(k):
        return resolvent @ kx.march(system, starts[k], 0.02, 6, scheme=SCHEMES[k % 7]).ravel()

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(work, range(14)))
    np.testing.assert_array_equal(together, [work(k) for k in range(14)])


@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize("model", [SEVERAL, NO_JUMPS], ids=["jumps", "no jumps"])
def test_a_step_allocates_nothing_like_a_grid(model, name):
    grid = kx.Grid.around_strike((300, 260), 100, 2000)
    system, v, passing = kx.discretize(model, grid, threads=1), put_on_average(grid, 100), []

    def tick(values):
        passing.append(tracemalloc.get_traced_memory())
        tracemalloc.reset_peak()

    tracemalloc.start()
    try:
        loop.March(names.resolve(name), v.shape).run(system, v, [0.001] * 4, tick=tick)
    finally:
        tracemalloc.stop()
    after_first = passing[0][0]
    assert after_first > 2 * v.nbytes
    assert max(peak for _, peak in passing[1:]) - after_first < v.nbytes / 20


@pytest.mark.parametrize("name", SCHEMES)
def test_an_overflow_raises_and_names_the_remedy(name):
    system = kx.System([[0.0]], [[-1.0]], [[-1.0]], [[-1e9]])
    with pytest.raises(kx.ConvergenceError, match=f"blew up: {name.upper()}.*Take more steps"):
        kx.march(system, [1.0], 1, 100, scheme=name)


@pytest.mark.parametrize(
    ("model", "scheme", "steps"),
    [(SET3, schemes.MCS2(0.05), 12), (SET3.replace({"jumps[0].intensity": 200}), "ietr", 10)],
)
def test_a_blow_up_that_is_still_finite_raises(model, scheme, steps):
    system = kx.discretize(model, GRID)
    unguarded = kx.System(system.mixed, system.axis1, system.axis2, system.jump)
    assert 1e4 < np.abs(kx.march(unguarded, PUT, 1, steps, scheme=scheme)).max() < 1e100
    with pytest.raises(kx.ConvergenceError, match="blew up"):
        kx.march(system, PUT, 1, steps, scheme=scheme)


def test_a_blow_up_ends_a_long_march_early():
    ticks = []
    march = loop.March(schemes.MCS(0.01), PUT.shape)
    with pytest.raises(kx.ConvergenceError, match="blew up"):
        march.run(SYSTEM, PUT, [1.0] * 10**4, tick=lambda _: ticks.append(1))
    assert len(ticks) < 1000


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"system": MODEL}, TypeError, "system must be a System"),
        ({"v0": PUT.T}, ValueError, r"v0 must have the shape \(71, 42\).*got \(42, 71\)"),
        ({"v0": 1.0}, ValueError, "v0 must have the shape"),
        ({"v0": "put"}, TypeError, "v0 must hold numbers"),
        ({"v0": np.where(PUT > 99, np.nan, PUT)}, ValueError, "v0 must be finite"),
        ({"v0": PUT - np.inf}, ValueError, "v0 must be finite"),
        ({"maturity": -1}, ValueError, "maturity must not be negative"),
        ({"steps": 0}, ValueError, "steps must lie between 1 and 1,000,000"),
        ({"steps": 2.5}, TypeError, "steps must be an integer"),
        ({"scheme": "mcs3"}, ValueError, "unknown scheme 'mcs3'.*'cnfe'"),
        ({"scheme": schemes.MCS}, TypeError, r"write MCS\(\)"),
    ],
)
def test_march_refuses_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        kx.march(**{"system": SYSTEM, "v0": PUT, "maturity": 1, "steps": 2} | change)
