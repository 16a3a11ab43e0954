"""Each kind of jump through each way into the package."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import kouext as kx
from kouext import paper
from tests.models.jumps import MODELS, SPOT, each_model

PUT = kx.Put(100)
SMALL = {"m": 12, "n": [64, 128], "reference_steps": 800}


def fourier(model, payoff=PUT, maturity=1, spot=SPOT):
    return kx.price(model, payoff, maturity, spot, method="fourier", tol=1e-5).value


def problem(model):
    return paper.Problem(model, PUT, 0.25, strike=100, s_max=1500)


@each_model
def test_solve_converges_to_the_fourier_price(model):
    coarse, fine = (problem(model).solve(m, m * 4 // 3).at(SPOT).value for m in (54, 108))
    assert (4 * fine - coarse) / 3 == pytest.approx(fourier(model, maturity=0.25), abs=2e-3)


@each_model
def test_a_chain_has_the_fourier_prices(model):
    maturities, strikes = (0.5, 1), (90, 105)
    quote = kx.price_chain(model, PUT, maturities, SPOT, strikes, tol=3e-3)
    right = [[fourier(model, kx.Put(strike), time) for strike in strikes] for time in maturities]
    assert (abs(quote.value - right) <= quote.error).all() and (quote.error <= 3e-3).all()


def test_a_book_keeps_its_models_apart():
    trades = [kx.Trade(model, PUT, 1, SPOT, tol=1e-2) for model in MODELS.values()]
    for model, quote in zip(MODELS.values(), kx.price_many(trades), strict=True):
        assert abs(quote.value - fourier(model)) <= quote.error <= 1e-2


@each_model
def test_a_model_comes_back_equal_from_a_file_a_pickle_and_its_repr(model, tmp_path):
    kx.save_model(model, tmp_path / "model.toml")
    copies = kx.load_model(tmp_path / "model.toml"), pickle.loads(pickle.dumps(model))
    assert {*copies, eval(repr(model), vars(kx).copy())} == {model}


@each_model
def test_a_pickled_solution_reads_the_same(model):
    solution = problem(model).solve(16, 72)
    copy = pickle.loads(pickle.dumps(solution)).at(SPOT)
    assert (copy.value, copy.theta) == (solution.at(SPOT).value, solution.at(SPOT).theta)


@pytest.mark.parametrize("name", ["coupled", "cgmy"])
def test_threads_change_no_bit_of_a_solution(name):
    terms = {"grid": problem(MODELS[name]).grid((330, 400)), "steps": 3}
    one, two = (kx.solve(MODELS[name], PUT, 0.02, threads=n, **terms).values for n in (1, 2))
    assert np.array_equal(one, two)


@each_model
def test_the_papers_studies_find_the_order_and_the_intensity(model):
    [curve] = paper.convergence(problem(model), "mcs2", **SMALL)
    assert curve.order == pytest.approx(2, abs=0.3)
    assert curve.intensity == getattr(model.jumps[0], "intensity", np.inf)


@each_model
def test_the_papers_timings_take_the_model(model, limit):
    limit(timing_seconds=0)
    short = replace(problem(model), maturity=0.01)
    rows = paper.jump_timing(short, m=10) + paper.scheme_timing(short, "mcs2", m=10)
    assert [row.task for row in rows if row.seconds > 0] == ["jump integral", "MCS2"]


def test_a_study_scales_the_intensity_of_coupled_jumps():
    curves = paper.intensity_dependence(
        problem(MODELS["coupled"]), "mcs2", intensities=[1, 4], **SMALL
    )
    assert [curve.intensity for curve in curves] == pytest.approx([1, 4])


def test_a_study_refuses_to_scale_an_infinite_intensity():
    with pytest.raises(ValueError, match="infinite activity"):
        paper.intensity_dependence(problem(MODELS["vg"]), "mcs2", **SMALL)
