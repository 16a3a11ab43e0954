"""Fourier time stepping, from the textbook exponents. It knows nothing of rays."""

import math

import numpy as np
from scipy import fft

import kouext as kx


def _of_jumps(jumps, z1, z2):
    if isinstance(jumps, kx.CGMY):
        x, y = jumps.loadings[0] * z1 + jumps.loadings[1] * z2, jumps.Y
        powers = (jumps.M - x) ** y - jumps.M**y + (jumps.G + x) ** y - jumps.G**y
        return jumps.C * math.gamma(-y) * powers
    if isinstance(jumps, kx.Jumps):
        return jumps.intensity * (_moment(jumps, z1, z2) - 1)
    motion = jumps.theta[0] * z1 + jumps.theta[1] * z2 + _brownian(jumps, z1, z2)
    if isinstance(jumps, kx.VarianceGamma):
        return -np.log(1 - jumps.nu * motion) / jumps.nu
    return (1 - np.sqrt(1 - 2 * jumps.nu * motion)) / jumps.nu


def _moment(jumps, z1, z2):
    def sides(law, z):
        """The range of the uniform draw that gives each direction, and z times the mean jump."""
        if not law:
            return [(0, 1, 0)]
        return (0, law.p_up, z / law.eta_up), (law.p_up, 1, -z / law.eta_down)

    total, coupling = 0, jumps.coupling or 0
    for low1, high1, x1 in sides(jumps.asset1, z1):
        for low2, high2, x2 in sides(jumps.asset2, z2):
            apart = (high1 - low1) * (high2 - low2) / ((1 - x1) * (1 - x2))
            linked = max(min(high1, high2) - max(low1, low2), 0) / (1 - x1 - x2)
            total = total + (1 - coupling) * apart + coupling * linked
    return total


def _brownian(terms, z1, z2):
    y1, y2 = terms.sigma[0] * z1, terms.sigma[1] * z2
    return (y1 * y1 + y2 * y2) / 2 + terms.rho * y1 * y2


def exponent(model, z1, z2):
    """log E[exp(z . X)], for the changes X of the log prices over a year."""

    def driftless(z1, z2):
        return _brownian(model, z1, z2) + sum(_of_jumps(jumps, z1, z2) for jumps in model.jumps)

    drifts = model.rate - np.add(model.dividend_yield, [driftless(1, 0), driftless(0, 1)])
    return driftless(z1, z2) + drifts[0] * z1 + drifts[1] * z2


def value(model, payoff, maturity, spot, dates, event, nodes, width, power=0):
    """`event(values, s1, s2)` gives the values before each of evenly spread dates.

    The log prices have so many `nodes` on periodic axes of this `width`. An asset with one node
    stays at its spot. The payoff must be bounded, and is paid in units of s2**power.
    """
    x1, x2 = np.ix_(*(width * fft.fftfreq(n) for n in nodes))
    turns = np.arange(nodes[0] // 2 + 1), nodes[1] * fft.fftfreq(nodes[1])
    u1, u2 = np.ix_(*(2 * np.pi / width * each for each in turns))
    s1, s2 = np.broadcast_arrays(spot[0] * np.exp(x1), spot[1] * np.exp(x2))
    step = np.exp(maturity / dates * (exponent(model, 1j * u1, 1j * u2 + power) - model.rate))
    values = payoff(s1, s2)
    for _ in range(dates):
        spectrum = fft.rfft2(event(values, s1, s2), axes=(1, 0))
        values = fft.irfft2(step * spectrum, nodes[::-1], axes=(1, 0))
    return values[0, 0] * spot[1] ** power


def bermudan(model, payoff, maturity, spot, dates, nodes, width=7):
    def exercise(values, s1, s2):
        return np.maximum(values, payoff(s1, s2))

    return value(model, payoff, maturity, spot, dates, exercise, nodes, width)


def above(prices, level, cell):
    """1 above the level and 0 below. A node on it gets the mean of its two sides."""
    return np.clip(0.5 + np.log(prices / level) / cell, 0, 1)


def share2_unless_hit(model, maturity, spot, dates, level, nodes, width=8):
    """Asset 2 is delivered unless asset 1 is seen below the level, which must lie on a node."""

    def knock(values, s1, s2):
        return values * above(s1, level, width / nodes)

    return value(model, lambda *s: 1.0, maturity, spot, dates, knock, (nodes, 1), width, power=1)


def note(model, terms, nodes, width=8):
    """A worst-of note without memory at its fixings, whose levels must lie on nodes."""

    def reached(level, s1, s2):
        (f1, f2), cell = terms.fixings, width / nodes
        return above(s1, f1 * level, cell) * above(s2, f2 * level, cell)

    def redemption(s1, s2):
        loss = np.maximum(1 - np.minimum(s1 / terms.fixings[0], s2 / terms.fixings[1]), 0)
        return 1 - loss * (1 - reached(terms.knock_in, s1, s2))

    def observe(values, s1, s2):
        coupon = terms.coupon * reached(terms.coupon_barrier, s1, s2)
        return values + (1 - values) * reached(terms.autocall, s1, s2) + coupon

    schedule = terms.maturity, terms.fixings, len(terms.times)
    return value(model, redemption, *schedule, observe, (nodes, nodes), width)
