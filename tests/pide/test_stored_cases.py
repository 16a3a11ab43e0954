"""Each stored barrier, note, market and European, against its default tolerance and its `error`."""

import pytest

import kouext as kx
from kouext.pricing.request import request
from tests.cases import load

FILES = ["european", "paths", "paths_drawn", "markets", "markets_drawn", "path_edges", "local"]
CASES = {
    f"{name} {row}: {case.name}": case
    for name in FILES
    for row, case in enumerate(load(name))
    if name != "path_edges" or hasattr(case, "barrier") or case.name.startswith(("divid", "curve"))
}
# These meet their tolerance, but their true error is above `error`, by at most this factor.
KNOWN_MISSES = {
    "paths 35: monthly down-and-out on min: digital_put on min, rebate at maturity": 1.1,
}


@pytest.mark.parametrize("name", CASES)
def test_a_stored_case_is_within_the_tolerance_and_its_error(name):
    case = CASES[name]
    quote = kx.price(*case.args, exercise=case.exercise)  # A warning would be an error.
    tol = request(*case.args, exercise=case.exercise).tol[0]
    true_error = abs(quote.value - case.exact) - case.accuracy
    assert true_error <= min(tol, 1e-5 * case.scale)
    if name in KNOWN_MISSES:
        assert quote.error < true_error, "it holds now, so take it off the list"
    assert true_error <= KNOWN_MISSES.get(name, 1) * quote.error


def test_an_error_above_the_tolerance_comes_with_the_warning(small_budget):
    case = load("paths_drawn")[-1]
    with pytest.warns(kx.AccuracyWarning, match="was not reached"):
        quote = kx.price(*case.args, tol=1e-9)
    assert quote.error > 1e-9
    assert abs(quote.value - case.exact) <= quote.error + case.accuracy
