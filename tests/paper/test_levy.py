import numpy as np
import pytest

import kouext as kx
from kouext import paper
from tests.cases import load


@pytest.mark.parametrize("name", ["VG0", "VG1", "NIG0", "NIG1"])
def test_the_published_prices_are_met_within_the_tolerance_and_their_errors(name):
    cases = [case for case in load("levy_prices") if case.name == name]
    spots, exact = [case.spot for case in cases], [case.exact for case in cases]
    quote, rows = kx.price(*cases[0].args[:3], spots, tol=1e-3), paper.levy_prices(name)
    assert (np.abs(quote.value - exact) <= quote.error).all() and (quote.error <= 1e-3).all()
    assert [row.value for row in rows] == pytest.approx(quote.value, abs=1e-7)
    assert [[row.spot1, row.spot2] for row in rows] == spots
    assert [row.printed for row in rows] == [case.printed for case in cases]


def test_an_unknown_set_is_refused_with_the_names():
    with pytest.raises(ValueError, match="VG2.*vg0"):
        paper.levy_prices("VG2")
