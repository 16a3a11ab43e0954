import math

import numpy as np
import pytest

import kouext as kx
from tests.cases import load

# Every third case of those that are quick. The benchmarks run them all.
SLOW = ("daily", "weekly", "spread")
STORED = load("paths") + load("paths_drawn")
QUICK = [case for case in STORED if not any(word in case.name for word in SLOW)][::3]


@pytest.mark.parametrize("case", load("path_edges", "barrier"), ids=lambda case: case.name)
def test_a_barrier_in_a_corner_is_within_its_error_and_the_tolerance(case):
    quote = kx.price(*case.args)
    assert abs(quote.value - case.exact) <= min(quote.error, 1e-5 * case.scale) + case.accuracy


def test_drawn_barriers_and_notes_meet_the_tolerance_and_their_errors_hold():
    quotes = [kx.price(*case.args) for case in QUICK]  # A warning would be an error.
    exact, scale, accuracy = np.transpose([(c.exact, c.scale, c.accuracy) for c in QUICK])
    value, error = np.transpose([(quote.value, quote.error) for quote in quotes])
    off = np.abs(value - exact) - accuracy
    assert np.mean(off <= 1e-5 * scale) >= 0.95
    assert np.sum(off > error) <= math.ceil(0.03 * len(off))
    assert (off <= 3 * error).all()


def test_an_error_above_the_tolerance_comes_with_the_warning(monkeypatch):
    monkeypatch.setattr("kouext.pide.cost.BUDGET", 5e7)
    case = QUICK[-1]
    with pytest.warns(kx.AccuracyWarning, match="was not reached"):
        quote = kx.price(*case.args, tol=1e-9)
    assert quote.error > 1e-9
    assert abs(quote.value - case.exact) <= quote.error + case.accuracy
