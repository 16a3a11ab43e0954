import pytest

from kouext import paper
from kouext.paper import SET1
from kouext.schemes import Scheme


def test_a_timing_is_the_shortest_march_of_half_m_steps(monkeypatch):
    clock, costs = [0.0], iter([0.004, 0.001, 0.02])

    class Slow(Scheme):
        """Each of its steps moves the clock, by another amount in each march."""

        order = 1

        def bind(self, system, dt, work):
            cost = next(costs)

            def step(state, out):
                out[...] = state.values
                clock[0] += cost

            return step

    monkeypatch.setattr("time.perf_counter", lambda: clock[0])
    [row] = paper.scheme_timing(SET1, Slow(), m=[20])
    assert (row.problem, row.task, row.m, row.steps) == ("Set 1", "Slow", 20, 10)
    assert row.seconds == pytest.approx(10 * 0.001)


def test_the_tables_have_a_row_for_each_grid_and_task(limit):
    limit(timing_seconds=0)
    rows = paper.scheme_timing(SET1, ["ietr", "sc2a"], m=(10, 20))
    expected = [("IETR", 10, 7), ("SC2A", 10, 10), ("IETR", 20, 15), ("SC2A", 20, 20)]
    assert [(row.task, row.m, row.steps) for row in rows] == expected
    assert [row.m for row in paper.jump_timing(SET1, m=(10, 20))] == [10, 20]


def test_a_grid_that_is_too_large_is_refused():
    with pytest.raises(ValueError, match="m must lie between 2 and 4,999"):
        paper.scheme_timing(SET1, m=(100, 5000))
