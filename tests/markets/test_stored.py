import pytest

from tests import cases
from tests.reference.accuracy import measure

EDGES = [case for case in cases.load("path_edges") if case.name.startswith(("dividend", "curve"))]


@pytest.mark.parametrize("name", ["markets", "markets_drawn", "edges"])
def test_stored_cases_meet_the_tolerance_and_their_error(name):
    stored = EDGES if name == "edges" else cases.load(name)
    sweep = measure(
        [(case.args, case.exercise, case.exact) for case in stored],
        accuracy=[case.accuracy for case in stored],
    )
    assert sweep.within_tol >= 0.95 and sweep.within_error >= 0.97
    assert sweep.worst <= 3 and not sweep.warned and not sweep.unwarned
