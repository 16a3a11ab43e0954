"""An American call on asset 1 with one cash dividend, and with neither a yield nor jumps.

At a positive rate it is exercised just before the ex-date or at maturity. So its value is one
integral of Black and Scholes's formula, which is good to about 1e-9.
"""

import math

from scipy import integrate, optimize
from scipy.special import ndtr

import kouext as kx

_REACH = 10.0  # In standard deviations.


def american_call(model: kx.KouModel, strike: float, maturity: float, spot: float) -> float:
    [(ex_date, cash)], sigma, rate = model.dividends[0], model.sigma[0], model.rate
    before, after = sigma * math.sqrt(ex_date), sigma * math.sqrt(maturity - ex_date)
    forward = spot * math.exp(rate * ex_date - before**2 / 2)
    owed = strike * math.exp(-rate * (maturity - ex_date))

    def choices(z: float) -> tuple[float, float]:
        price = forward * math.exp(before * z)
        left = max(price - cash, 1e-300)
        d = math.log(left / owed) / after + after / 2
        return price - strike, left * ndtr(d) - owed * ndtr(d - after)

    def gain(z: float) -> float:
        taken, held = choices(z)
        return taken - held

    kinks = [math.log((strike + cash) / forward) / before]
    if gain(-_REACH) < 0 < gain(_REACH):
        kinks.append(optimize.brentq(gain, -_REACH, _REACH))
    total, _ = integrate.quad(
        lambda z: max(choices(z)) * math.exp(-z * z / 2),
        -_REACH,
        _REACH,
        points=[z for z in kinks if abs(z) < _REACH] or None,
        epsabs=1e-10,
        epsrel=1e-11,
        limit=200,
    )
    return math.exp(-rate * ex_date) * total / math.sqrt(2 * math.pi)
