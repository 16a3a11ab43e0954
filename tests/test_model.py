import dataclasses
import math
import pickle

import numpy as np
import pytest
from scipy.integrate import quad

import kouext as kx
from kouext import DoubleExponential, Jumps, KouModel
from tests.cases import SET1

LAW = DoubleExponential(0.3, 4, 7)
MODEL = KouModel(
    (0.2, 0.3),
    -0.5,
    0.01,
    dividend_yield=(0.02, 0.03),
    jumps=[Jumps(2, LAW, DoubleExponential(0.9, 6, 3)), Jumps(1.5, asset2=LAW)],
)


def expectation(law, f):
    up = quad(lambda y: f(y) * law.eta_up * math.exp(-law.eta_up * y), 0, 40)[0]
    down = quad(lambda y: f(-y) * law.eta_down * math.exp(-law.eta_down * y), 0, 40)[0]
    return law.p_up * up + (1 - law.p_up) * down


def test_kappa_is_the_mean_relative_jump():
    assert LAW.kappa == pytest.approx(expectation(LAW, math.expm1))


def test_total_volatility_and_correlation_include_every_source_of_jumps():
    other = MODEL.jumps[0].asset2
    first = 0.2**2 + 2 * expectation(LAW, np.square)
    second = 0.3**2 + 2 * expectation(other, np.square) + 1.5 * expectation(LAW, np.square)
    covariance = -0.5 * 0.2 * 0.3 + 2 * expectation(LAW, float) * expectation(other, float)
    assert MODEL.total_volatility == pytest.approx((first**0.5, second**0.5))
    assert MODEL.total_correlation == pytest.approx(covariance / (first * second) ** 0.5)


def test_total_correlation_is_zero_without_variance():
    assert KouModel((0, 0.2), 0.7, 0).total_correlation == 0


def test_a_model_is_an_immutable_value():
    assert {pickle.loads(pickle.dumps(MODEL)), eval(repr(MODEL), dict(vars(kx))), MODEL} == {MODEL}
    assert MODEL != SET1
    with pytest.raises(dataclasses.FrozenInstanceError):
        MODEL.rho = 0


def test_one_source_of_jumps_and_any_sequences_make_the_same_model():
    clock = Jumps(1, LAW)
    model = KouModel(np.array([0.5, 1]), 0, 0, jumps=clock)
    assert model == KouModel([0.5, 1], 0.0, 0.0, jumps=iter([clock]))
    assert model.jumps == (clock,)


def test_parameters_have_paths_and_leave_out_absent_laws():
    parameters = MODEL.parameters()
    assert len(parameters) == 6 + 7 + 4
    assert parameters["dividend_yield[1]"] == 0.03
    assert parameters["jumps[0].asset2.eta_down"] == 3
    assert parameters["jumps[1].intensity"] == 1.5


@pytest.mark.parametrize("path", MODEL.parameters())
def test_replace_changes_one_parameter_alone(path):
    before = MODEL.parameters()
    after = MODEL.replace({path: 0.9 * before[path]}).parameters()
    assert after == {**before, path: 0.9 * before[path]}
    assert MODEL.parameters() == before


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: KouModel((0.1, 0.2), 30, 0), ValueError, r"rho .*\[-1, 1\].*30% as 0.3"),
        (lambda: KouModel((0.1, 20), 0, 0), ValueError, r"sigma\[1\] .*\[0, 10\].*20% as 0.2"),
        (lambda: KouModel((-0.1, 0.2), 0, 0), ValueError, r"sigma\[0\].*-0.1"),
        (lambda: KouModel(0.2, 0, 0), TypeError, "sigma must be a pair"),
        (lambda: KouModel((0.1, 0.2, 0.3), 0, 0), ValueError, "sigma must be a pair"),
        (lambda: KouModel((0.1, 0.2), 0, 5), ValueError, "rate .*5% as 0.05"),
        (lambda: KouModel((0.1, 0.2), math.nan, 0), ValueError, "rho must be finite"),
        (lambda: KouModel((0.1, 0.2), "0.3", 0), TypeError, "rho must be a real number"),
        (lambda: KouModel((0, 0), 0, 0, dividend_yield=(0, -2)), ValueError, r"yield\[1\]"),
        (lambda: KouModel((0, 0), 0, 0, jumps=LAW), TypeError, "jumps must be a Jumps"),
        (lambda: KouModel((0, 0), 0, 0, jumps=[LAW]), TypeError, r"jumps\[0\]"),
        (lambda: KouModel((0, 0), 0, 0, jumps=[Jumps(1)] * 65), ValueError, "at most 64"),
        (lambda: Jumps(-1), ValueError, "intensity must not be negative"),
        (lambda: Jumps(1, (0.3, 4, 7)), TypeError, "asset1 must be a DoubleExponential"),
        (lambda: DoubleExponential(40, 4, 7), ValueError, "p_up .*40% as 0.4"),
        (lambda: DoubleExponential(0.4, 1, 7), ValueError, "eta_up must exceed 1"),
        (lambda: DoubleExponential(0.4, 4, 0), ValueError, "eta_down must be positive"),
        (lambda: MODEL.replace({"sigma0": 0.1}), ValueError, r"did you mean 'sigma\[0\]'"),
        (lambda: MODEL.replace({"jumps[1].asset1.p_up": 0}), ValueError, "unknown parameter"),
        (lambda: MODEL.replace({"jumps[1].asset2.p_up": 2}), ValueError, r"jumps\[1\].asset2.p_up"),
        (lambda: MODEL.replace([("rho", 0)]), TypeError, "must map paths"),
    ],
)
def test_bad_input_is_refused_by_name(make, error, message):
    with pytest.raises(error, match=message):
        make()
