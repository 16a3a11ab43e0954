"""Steps that are recorded once and replayed, against the same steps taken in Python."""

import signal

import numpy as np
import pytest

import kouext as kx
from kouext._kernels import replay
from kouext.dynamics import Rays
from kouext.operators import System
from kouext.operators.rays import RaySweeps
from kouext.schemes import MCS, MCS2, SC2A, loop
from tests.reference import noise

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


@pytest.fixture
def python_steps(monkeypatch):
    seen, take = [], loop._Step.take
    monkeypatch.setattr(loop._Step, "take", lambda *given: seen.append(1) or take(*given))
    return seen


@pytest.mark.parametrize("scheme", [MCS(), MCS2(), SC2A()], ids=repr)
@pytest.mark.parametrize("name", COMPILED | OTHERS)
def test_replayed_runs_have_the_bits_of_the_python_loop(scheme, name):
    system, field = (COMPILED | OTHERS)[name], noise(*GRID.shape)
    quick, plain = loop.March(scheme, GRID.shape), loop.March(scheme, GRID.shape, tick=id)
    # The kernels decline the last two sources.
    for source in None, field, 2 * field, None, np.asfortranarray(field), field.astype("f4"):
        for stretches in [(0.01, 1)], [(0.02, 2), (0.1, 5), (0.07, 7)], [(0.08, 8)]:
            np.testing.assert_array_equal(
                quick.run(system, field, stretches, source=source),
                plain.run(system, field, stretches, source=source),
            )
        condition = loop.Condition()  # It lays the arrays out differently.
        quick.run(system, field, [(0.02, 2)], condition)
        plain.run(system, field, [(0.02, 2)], condition)


@pytest.mark.parametrize("name", COMPILED)
def test_python_takes_one_step_of_the_scheme_and_one_of_its_starter(python_steps, name):
    march = loop.March(MCS2(), GRID.shape)
    for count in 300, 4:
        march.run(COMPILED[name], noise(*GRID.shape), [(count / 512, count)])
    assert len(python_steps) == 2


def test_a_scheme_without_its_starter_still_gets_a_history():
    class Unstarted(MCS2):
        starter = None

    runs = loop.March(Unstarted(), GRID.shape), loop.March(Unstarted(), GRID.shape, tick=list)
    np.testing.assert_array_equal(*(m.run(PAPER, noise(*GRID.shape), [(0.1, 5)]) for m in runs))


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer")
def test_ctrl_c_stops_a_replay():
    calls = replay.record(replay.call, bool, 1)
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.01)
            replay.Tape(calls, (), ()).play((), 10**12)
    finally:
        signal.signal(signal.SIGVTALRM, previous)
