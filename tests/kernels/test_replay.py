"""The compiled loop, with Python functions in place of kernels."""

import numpy as np
import pytest

from kouext._kernels import replay


class Log:
    """A loop with two starting steps and a cycle of three, which notes what it is asked to do."""

    def __init__(self, formula=lambda size: size):
        self.steps, self.resized = [], []
        size, ratio = replay.Variable(0.5), replay.Variable(1)
        steps = [
            (replay.record(replay.call, self.step, name, formula(size), ratio), name)
            for name in "ABxyz"
        ]
        resize = [(lambda size: self.resized.append(float(size)) or True, (size,))]
        self.loop = replay.Loop("start", steps, 2, size, ratio, resize)

    def step(self, name, size, ratio):
        self.steps.append((name, float(size), float(ratio)))
        return True


def test_a_loop_takes_its_starting_steps_once_and_then_cycles():
    log, ticks = Log(), []
    assert log.loop.play([], 0, None) == "start" and not log.steps
    assert log.loop.play([0.5] * 4, 0, ticks.append) == "y"
    assert log.loop.play([0.5] * 5, 4, ticks.append) == "x"
    assert ticks == [name for name, *_ in log.steps] == list("ABxyzxyzx")


def test_a_step_sees_its_size_and_its_ratio_to_the_one_before():
    log = Log()
    log.loop.play([1, 2, 2], 0, None)
    log.loop.play([0.5, 0.5 + 1e-14], 3, None)  # The last differs only by rounding.
    log.loop.play([4], 0, None)  # A new run has no step before its first.
    assert [x[1:] for x in log.steps] == [(1, 1), (2, 2), (2, 1), (0.5, 0.25), (0.5, 1), (4, 1)]
    assert log.resized == [1, 2, 0.5, 4]


@pytest.mark.parametrize(
    "formula",
    [
        lambda x: 1 + x / 2,
        lambda x: -x * 3 + x * x,
        lambda x: 0.3 * (x + 2) * -x + 0,
        lambda x: 0 * x,
    ],
)
def test_a_formula_of_a_variable_follows_it(formula):
    log, sizes = Log(formula), np.random.default_rng(0).uniform(0.1, 3, 9)
    log.loop.play(sizes, 0, None)
    assert [size for _, size, _ in log.steps] == pytest.approx(formula(sizes), rel=1e-14)


def test_a_kernel_that_declines_its_arrays_stops_the_loop():
    one = replay.Variable(1)
    loop = replay.Loop(None, [(replay.record(replay.call, bool, 0), None)], 0, one, one, ())
    with pytest.raises(ValueError, match="do not suit its kernels"):
        loop.play([1], 0, None)


def test_a_loop_refuses_to_look_outside_its_steps():
    one = replay.Variable(1)
    for lead in -1, 1:
        with pytest.raises(ValueError, match="at least one step"):
            replay.Loop(None, [((), None)], lead, one, one, ())
    with pytest.raises(ValueError, match="must not be negative"):
        Log().loop.play([1], -1, None)
