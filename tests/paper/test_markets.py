from dataclasses import replace

import pytest

import kouext as kx
from kouext import paper
from tests.models.markets import MARKET

PROBLEM = replace(paper.SET1, model=MARKET)
SMALL = {"m": 20, "n": [8, 16], "reference_steps": 100}


def test_the_table_of_prices_is_that_of_the_market():
    row = paper.prices(PROBLEM, m=120, steps=40)[1]
    right = kx.price(MARKET, PROBLEM.payoff, 1, (row.spot1, row.spot2))
    assert row.value == pytest.approx(right.value, abs=0.01)
    assert row.printed is None


def test_a_study_reports_the_mean_of_an_intensity_curve():
    (curve,) = paper.convergence(PROBLEM, "mcs2", **SMALL)
    assert curve.intensity == pytest.approx(0.35 * 1.5 + 0.35 * 0.6)
    assert curve.order == pytest.approx(2, abs=0.5)


def test_an_intensity_curve_is_scaled_as_a_whole():
    curves = paper.intensity_dependence(PROBLEM, "mcs2", intensities=[0, 2], **SMALL)
    assert [curve.intensity for curve in curves] == pytest.approx([0, 2])


@pytest.mark.parametrize("study", [paper.jump_timing, paper.scheme_timing])
def test_timings_refuse_a_model_that_depends_on_time(study):
    with pytest.raises(ValueError, match="must be constant.*dividends"):
        study(PROBLEM, m=[10])
