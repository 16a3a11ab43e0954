"""How far the axes must reach, by Chernoff bounds on what their ends cut off.

Arrays of four hold the ends in the order: asset 1 down, asset 1 up, asset 2 down, asset 2 up.
"""

import math
from dataclasses import dataclass

import numpy as np

from kouext import payoffs
from kouext._checks import Array
from kouext.model import KouModel

_DIRECTIONS = np.array([-1.0, 1, -1, 1])
_FIRST_ASSET = np.array([[True], [True], [False], [False]])
# Exponents to try, as shares of the room up to the pole of the moment function.
_TRIALS = 1 / (1 + np.exp(-np.linspace(-7, 6, 27)))
_MAX_REACH = 200.0


@dataclass(frozen=True)
class Growth:
    """Beyond an end, the payoff leaves a straight line by at most this much:

    ``amplitude * (price / spot)**power * (other price / its spot)**partner``.
    """

    amplitude: float
    power: tuple[float, ...]
    partner: tuple[float, ...] = (0.0,) * 4


def growth(payoff: payoffs.Payoff, spot: list[float], size: float) -> Growth:
    if isinstance(payoff, payoffs._Option):
        if payoff._digital:
            return Growth(size, (0.0,) * 4)
        # The payoff is bounded in a price whose rise only lowers it.
        first, second = (float(payoff._sign * weight > 0) for weight in payoff._weights)
        return Growth(size, (1.0, first, 1.0, second))

    logs = np.array([-24.0, -16, -8, -4, -2, -1, 0, 1, 2, 4, 8, 16, 24])
    s1, s2 = (s * np.exp(logs) for s in spot)
    f = np.abs(payoffs.evaluate(payoff, s1[:, None], s2, finite=False))
    if not np.isfinite(f).all():
        i, j = min(np.argwhere(~np.isfinite(f)), key=lambda at: np.abs(logs[at]).sum())
        raise ValueError(
            f"payoff must be finite at all positive prices, got {f[i, j]} at ({s1[i]:g}, {s2[j]:g})"
        )

    def rate(line: Array) -> float:
        return max(math.log((line[-1] + size) / (line[-2] + size)) / 8, 0.0)

    lines = f[:, 4:9].max(axis=1), f[4:9].max(axis=0)
    power = [d * rate(line[::d]) for line in lines for d in (-1, 1)]
    partner = [0.0] * 4
    for k, m in ((0, 2), (0, 3), (1, 2), (1, 3)):  # A product grows faster towards a corner.
        corner = rate(f[:: int(_DIRECTIONS[k]), :: int(_DIRECTIONS[m])].diagonal())
        if corner > max(abs(power[k]), abs(power[m])) + 0.01:
            partner[k], partner[m] = power[m], power[k]
    envelope = (np.exp(np.maximum(power[k] * logs, power[k + 1] * logs)) for k in (0, 2))
    amplitude = max((line / bound).max() for line, bound in zip(lines, envelope, strict=True))
    return Growth(max(float(amplitude), size), tuple(power), tuple(partner))


def reach(
    model: KouModel, maturity: float, motion: list[float], grows: Growth, allowance: float
) -> tuple[list[float], list[float]]:
    """The distance in log price to each end, and a bound on the error that the end causes.

    Axis k moves with the rate `motion[k]`. Each error is `allowance`, unless the end is too far.
    """
    lows, highs = [], []
    for end, power in enumerate(grows.power):
        asset, up = divmod(end, 2)
        laws = [law for _, law in model._laws(asset) if law.p_up != 1 - up]
        pole = min((law.eta_up if up else law.eta_down for law in laws), default=math.inf)
        room = pole - power if up else pole + power
        if room <= 0:
            raise ValueError(
                f"payoff has no finite value: it grows like s{asset + 1}**{power:.3g}, but jumps "
                f"with eta_{'up' if up else 'down'} = {pole:g} have no such moment"
            )
        # The linear tail grows like the price, even where the payoff does not.
        lows.append(max(1 - power, 0) if up else 0)
        highs.append(min(room, 2 + 30 / (model.sigma[asset] * math.sqrt(maturity) + 1e-7)))
    low, high, power, partner, speed = np.array(
        [lows, highs, grows.power, grows.partner, [motion[end // 2] for end in range(4)]]
    )[:, :, None]
    excess = np.zeros((4, len(_TRIALS) + 1))
    excess[:, 1:] = low + (high - low) * _TRIALS
    tilt = _DIRECTIONS[:, None] * excess
    own = power + tilt
    z1, z2 = np.where(_FIRST_ASSET, own, partner), np.where(_FIRST_ASSET, partner, own)
    exponent = maturity * (_cumulant(model, z1, z2) - tilt * speed - model.rate)
    # The end may be reached at any time before maturity, so take the larger of the two moments.
    exponent, excess = np.maximum(exponent[:, 1:], np.maximum(exponent[:, :1], 0)), excess[:, 1:]
    depth = max(math.log(grows.amplitude / max(allowance, 1e-17 * grows.amplitude)), 8)
    distance = np.minimum(((exponent + depth) / excess).min(axis=1), _MAX_REACH)
    worst = np.minimum((exponent - excess * distance[:, None]).min(axis=1), 600)
    return distance.tolist(), (grows.amplitude * np.exp(worst)).tolist()


def _cumulant(model: KouModel, z1: Array, z2: Array) -> Array:
    """log E[(s1 / spot1)**z1 (s2 / spot2)**z2] after one year."""
    total = model.rho * model.sigma[0] * model.sigma[1] * z1 * z2
    for k, z in enumerate((z1, z2)):
        half = model.sigma[k] ** 2 / 2
        total += z * (model._drift(k) - half + half * z)
    for jumps in model.jumps:
        if jumps.intensity:
            moment: Array | float = jumps.intensity
            for law, z in zip(jumps.laws, (z1, z2), strict=True):
                if law:
                    sides = (law.p_up, law.eta_up), (1 - law.p_up, -law.eta_down)
                    moment = moment * sum(p * eta / (eta - z) for p, eta in sides if p)
            total += moment - jumps.intensity
    return total
