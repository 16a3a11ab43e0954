"""What the method does for a barrier that is monitored every day."""

import numpy as np
import pytest
from scipy.stats import poisson

import kouext as kx
from kouext.lowering import dynamics_of
from kouext.pide import extrapolation
from kouext.pide.jump_series import Truncation

LAW = kx.DoubleExponential(0.3, 14, 8)


def test_days_that_pass_on_their_last_term_lose_no_jumps():
    model = kx.KouModel((0.18, 0.23), 0.6, 0.03, jumps=kx.Jumps(2.3, LAW, LAW))
    truncation, expected = Truncation(allowance=4e-7, maturity=3), 2.3 / 252
    days = [truncation.following(dynamics_of(model, 0, 1), 1 / 252) for _ in range(756)]
    counted = sum(poisson.sf(range(day.jumps), expected).sum() + day.inherited for day in days)
    assert {day.jumps for day in days} == {2, 3}
    assert 0 < 756 * expected - counted <= truncation.error < 1e-6


def test_a_first_level_that_has_blown_up_is_told_from_a_sound_one():
    sound, tol = [np.full((1, 1, 9), 1 + 50 / level**2) for level in (32, 48, 64)], np.array([1e-5])
    assert not extrapolation.unstable(sound, tol)
    assert extrapolation.unstable([1.5 * sound[0], *sound[1:]], tol)


def test_a_daily_knock_out_under_little_diffusion_agrees_with_a_simulation():
    crash = kx.DoubleExponential(0.02, 6.5, 4)
    model = kx.KouModel((0.08, 0.1), 0.9, 0.004, jumps=kx.Jumps(0.7, crash, crash))
    args = model, kx.KnockOut(kx.Put(1, "min"), below=0.55, monitoring="daily"), 2, (1, 0.9)
    quote, simulated = kx.price(*args, tol=2e-3), kx.price(*args, method="monte_carlo", tol=3e-3)
    assert quote.value == pytest.approx(simulated.value, abs=quote.error + simulated.error)
