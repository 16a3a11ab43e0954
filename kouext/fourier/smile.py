"""Puts or calls on one asset at one spot, which are a strip and one residue."""

import numpy as np

from kouext._checks import Array
from kouext.dynamics import Dynamics
from kouext.engines.results import COLUMNS, ERROR
from kouext.fourier.inversion import DOUBT, strip_target
from kouext.fourier.quadrature import CLOSED_ROUNDINGS, STRIP_COLUMNS, strip_sums
from kouext.fourier.strip import EPSILON

_SURE = 1e-9  # Without a `tol`, an error may be this share of the spot.
_LEAST_SPOT = 1e-100  # Between this and its inverse, no sum loses digits to the range of floats.


def vanillas(
    dynamics: Dynamics,
    today: Dynamics,
    asset: int,
    sign: int,
    maturities: Array,
    spot: float,
    strikes: Array,
    tol: float | None,
) -> Array | None:
    """The table of calls (sign 1) or puts (-1), with a positive maturity for each positive strike.

    It is None unless every value meets `tol` and every Greek is sure. `evaluate` has other
    contours for such cases, and the same `dynamics` and `today`.
    """
    if not _LEAST_SPOT < spot < 1 / _LEAST_SPOT:
        return None
    lowest, highest = float(strikes.min()) / spot, float(strikes.max()) / spot
    if (target := strip_target(lowest, highest, tol and tol / spot)) is None:
        return None
    rate, income = dynamics.rate, dynamics.yields[asset]
    with np.errstate(all="ignore"):
        # A value is homogeneous in the forward and the strike, so it is discounted if they are.
        forwards = spot * np.exp(-income * maturities)
        strikes = strikes * np.exp(-rate * maturities)
        sums, errors = strip_sums(dynamics, today, asset, maturities, forwards, strikes, target)
        residue, decay = (forwards, today.yields[asset]) if sign > 0 else (strikes, today.rate)
        roundings = 2 * CLOSED_ROUNDINGS + (abs(income) + abs(rate)) * maturities
        table = np.zeros((COLUMNS, len(strikes)))
        value, delta, gamma, theta = STRIP_COLUMNS[asset]
        table[value] = np.maximum(sums[0] + residue, 0)
        table[delta] = (sums[1] + forwards if sign > 0 else sums[1]) / spot
        table[gamma] = sums[2] / spot / spot
        table[theta] = sums[3] + decay * residue
        errors[0] += EPSILON * roundings * residue
        table[ERROR] = errors[0]
    of_value, *of_greeks = errors.max(axis=1).tolist()
    met = of_value <= (_SURE * spot if tol is None else tol) and sum(
        of_greeks
    ) <= DOUBT * spot / max(highest, 1)
    return table.T if met and np.isfinite(table).all() else None
