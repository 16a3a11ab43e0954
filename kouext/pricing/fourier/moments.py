"""The moment function of the log returns X over one year: E[exp(z . X)] = exp(exponent(z))."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kouext._checks import Array
from kouext.model import DoubleExponential, KouModel


def drifts(model: KouModel) -> Array:
    """The drift of each log price between jumps."""
    return np.array([model._drift(k) - model.sigma[k] ** 2 / 2 for k in (0, 1)])


def jump_moment(
    law: DoubleExponential | None, z: Any, size: Callable[[Any], Any] = np.positive
) -> Any:
    """E[exp(z J)] for one jump J. With `size=np.abs`, a bound on it that falls with |Im z|."""
    if law is None:
        return np.ones_like(z)
    sides = (law.p_up, law.eta_up), (1 - law.p_up, -law.eta_down)
    return sum(p / size((eta - z) / eta) for p, eta in sides if p)


def exponent(model: KouModel, z1: Any, z2: Any, at1: Any = ..., at2: Any = ...) -> Any:
    """The exponent at (z1[at1], z2[at2]), with each jump's moment taken before the indexing."""
    (sigma1, sigma2), rho, (drift1, drift2) = model.sigma, model.rho, drifts(model)
    # A sum of squares, so that nothing cancels at a correlation of 1 or -1.
    shared = (sigma1 * z1)[at1] + (rho * sigma2 * z2)[at2]
    own = (1 - rho) * (1 + rho) * (sigma2 * z2) ** 2
    total = 0.5 * shared * shared
    total += (drift1 * z1 - sum(jumps.intensity for jumps in model.jumps))[at1]
    total += (drift2 * z2 + own / 2)[at2]
    for jumps in model.jumps:
        if jumps.intensity:
            first, second = jump_moment(jumps.asset1, z1), jump_moment(jumps.asset2, z2)
            total += (jumps.intensity * first)[at1] * second[at2]
    return total


def real_exponent(model: KouModel, z1: Array, z2: Array) -> Array:
    """`exponent` for real z, and infinity outside the strip where the moment exists."""
    outside = [np.zeros(z1.shape, bool), np.zeros(z2.shape, bool)]
    for k, z in enumerate((z1, z2)):
        for _, law in model._laws(k):
            outside[k] |= (z >= law.eta_up) & (law.p_up > 0) | (z <= -law.eta_down) & (law.p_up < 1)
    values = exponent(model, z1 * ~outside[0], z2 * ~outside[1])
    return np.where(outside[0] | outside[1], np.inf, values)
