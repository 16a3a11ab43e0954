"""Steps that are recorded once and replayed, against the same steps taken in Python."""

import itertools
import signal

import numpy as np
import pytest

import kouext as kx
from kouext._kernels import replay
from kouext.dynamics import Rays
from kouext.operators import System
from kouext.operators.rays import RaySweeps
from kouext.schemes import MCS, MCS2, SC2A
from kouext.schemes.loop import March
from kouext.schemes.steps import BoundSteps, Condition
from tests.reference import assert_close, noise

GRID = kx.Grid.around_strike((13, 18), 100, 900)
PAPER = kx.operators.discretize(kx.paper.SET1.model, GRID)
NO_JUMPS = kx.operators.discretize(kx.KouModel(sigma=(0.1, 0.3), rho=0.4, rate=0.05), GRID)
RAYS = RaySweeps(
    Rays(((1.0, 0.2, 0.1), (0.5, -0.1, 0.2))),
    GRID,
    tail=True,
    shift=-1.5,
    knocked_out=(),
    most_growth=2,
)
PARTS = PAPER.mixed, PAPER.axis1, PAPER.axis2
COMPILED = {"paper": PAPER, "no jumps": NO_JUMPS, "rays": System(*PARTS, PAPER.jump + RAYS)}
OTHERS = {
    "matrix": System(*PARTS, PAPER.jump @ np.eye(PAPER.jump.shape[0])),
    "product": System(*PARTS, PAPER.jump + PAPER.jump @ PAPER.jump),
    "iteration": System(PAPER.mixed, PAPER.axis1 + PAPER.axis2, 0 * PAPER.axis2, PAPER.jump),
}


IN_PYTHON = Condition()  # A run with a step condition is never replayed.


@pytest.mark.parametrize("scheme", [MCS(), MCS2(), SC2A()], ids=repr)
@pytest.mark.parametrize("name", COMPILED | OTHERS)
def test_replayed_runs_have_the_bits_of_the_python_loop(scheme, name):
    system, field = (COMPILED | OTHERS)[name], noise(*GRID.shape)
    quick, plain = March(scheme, GRID.shape), March(scheme, GRID.shape)
    for source in None, field, 2 * field, None, np.asfortranarray(field), field.astype("f4"):
        for sizes in [0.01], [0.01] * 2, [0.02] * 5, [0.01] * 7, [0.01] * 8:
            np.testing.assert_array_equal(
                quick.run(system, field, sizes, source=source),
                plain.run(system, field, sizes, IN_PYTHON, source),
            )
        for march in quick, plain:
            march.run(system, field, [0.01] * 2, IN_PYTHON)  # It lays the arrays out differently.


@pytest.mark.parametrize("scheme", [MCS(), MCS2()], ids=repr)
@pytest.mark.parametrize("name", COMPILED)
def test_replayed_unequal_steps_equal_the_python_loop_to_rounding(scheme, name):
    system, field, rng = COMPILED[name], noise(*GRID.shape), np.random.default_rng(0)
    quick, plain = March(scheme, GRID.shape), March(scheme, GRID.shape)
    for count in 1, 2, 7, 140, 3:  # The longest run is played in two batches.
        sizes = rng.choice([0.001, 0.0015, 0.002], count).tolist()
        for source in None, field:
            assert_close(
                quick.run(system, field, sizes, source=source),
                plain.run(system, field, sizes, IN_PYTHON, source),
                1e-13,
            )


@pytest.mark.parametrize("name", COMPILED)
def test_python_takes_one_step_of_the_scheme_and_one_of_its_starter(calls_of, name):
    march = March(MCS2(), GRID.shape)
    with calls_of(BoundSteps.take) as python_steps:
        for sizes in [0.002] * 300, [0.001] * 4, [0.001, 0.002, 0.003]:
            march.run(COMPILED[name], noise(*GRID.shape), sizes)
    assert len(python_steps) == 2


def test_a_scheme_without_its_starter_still_gets_a_history():
    class Unstarted(MCS2):
        starter = None

    terms = PAPER, noise(*GRID.shape), [0.02] * 5
    np.testing.assert_array_equal(
        March(Unstarted(), GRID.shape).run(*terms),
        March(Unstarted(), GRID.shape).run(*terms, IN_PYTHON),
    )


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer")
def test_ctrl_c_stops_a_replay():
    calls = replay.record(replay.call, bool, 1)
    loop = replay.Loop(None, [(calls, None)], 0, replay.Variable(1), replay.Variable(1), ())
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.01)
            loop.play(itertools.repeat(1.0), 0, None)
    finally:
        signal.signal(signal.SIGVTALRM, previous)
