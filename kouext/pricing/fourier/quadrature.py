"""The trapezoidal sums for a term and its Greeks."""

import math
from typing import Any

import numpy as np

from kouext._checks import Array
from kouext.model import KouModel
from kouext.pricing.fourier import moments
from kouext.pricing.fourier.contour import Contour
from kouext.pricing.fourier.terms import Term

# How often each column up to THETA is differentiated in each leg.
ORDERS = np.array([[0, 0, 0], [0, 1, 0], [0, 0, 1], [0, 2, 0], [0, 1, 1], [0, 0, 2], [0, 0, 0]])
_EPSILON = float(np.finfo(float).eps)


def closed_form(model: KouModel, maturity: float, term: Term, logs: Array) -> tuple[Array, Array]:
    """A forward or a bond, as `integrate` gives the other terms."""
    z = term.exponents[:, 0]
    rate = -float(np.dot((model.rate, *model.dividend_yield), z) if z.any() else model.rate)
    factors = np.array([1, z[1], z[2], 0, 0, 0, -rate])
    values = _scaled(term.weight * factors, rate * maturity, z, logs)
    digits = 4 + abs(rate * maturity) + np.minimum(np.abs(logs @ z), 1000)
    return values, _EPSILON * digits[:, None] * np.abs(values)


def integrate(
    model: KouModel, maturity: float, contour: Contour, logs: Array
) -> tuple[Array, Array]:
    """The columns up to THETA, and the size of their errors, for each row of log legs."""
    term, rows = contour.term, contour.term.exponents
    # Derivatives in a leg with a whole power vanish beyond that power, and so do their errors.
    alive = ((rows[:, 0] >= ORDERS) | rows[:, 1:].any(axis=1)).all(axis=1)
    errors = _scaled(
        np.where(alive, abs(term.weight), 0.0), contour.log_error, contour.anchor, logs
    )
    if contour.region is None:
        return np.zeros_like(errors), errors

    z = rows @ (1, *contour.centre)
    level = moments.exponent(model, z[1:2], z[2:]).item()
    # The transform is taken relative to its peak, which underflows on a far contour.
    peak = float(term.log_peak(*contour.centre))
    products, theta, mass, moment = _sums(
        model, maturity, contour, maturity * level + peak, logs @ rows[:, 1:]
    )
    # A derivative in a leg multiplies the integrand by that leg's exponent, and lowers it by one.
    one, (_, a, b) = np.eye(3)[0], rows
    pairs = (one, one), (a, one), (b, one), (a, a - one), (a, b), (b, b - one)
    sums = np.column_stack([*(left @ products @ right for left, right in pairs), theta])
    scale = maturity * (level - model.rate) + peak

    # Each node is the exponential of a sum, and is as wrong as the largest summand is large.
    drifts, intensity = np.abs(moments.drifts(model)), sum(j.intensity for j in model.jumps)
    slope = maturity * drifts.sum() + np.abs(logs @ rows[:, 1:]).sum(axis=1)
    slope += term.gammas * math.log(2 + contour.region.length + np.abs(z).max())
    digits = (
        16 + maturity * (2 * intensity + abs(level) + abs(model.rate)) + slope * np.abs(z).max()
    )
    rounding = _EPSILON * abs(term.weight) * (digits * mass + slope * moment)
    errors += _scaled(rounding[:, None] * alive, scale, z, logs)
    return _scaled(term.weight * sums, scale, z, logs), errors


def _sums(
    model: KouModel, maturity: float, contour: Contour, offset: float, phases: Array
) -> tuple[Array, Array, float, float]:
    """Integrals of w = g e^(T exponent - offset + i (u, v) . phases), for each row of phases.

    They are those of w (1, p, q)' (1, p, q), w (rate - exponent), |w| and |w| (|u| + |v|).
    """
    term, (stride_p, stride_q) = contour.term, contour.strides
    products, theta = np.zeros((len(phases), 3, 3)), np.zeros(len(phases))
    mass = moment = 0.0
    for rows, columns in contour.tiles():
        i, j = stride_p * rows, stride_q * columns
        u, v = contour.step * i, contour.step * j
        p, q = contour.centre[0] + 1j * u, contour.centre[1] + 1j * v
        # Every special function depends on p, on q or on p + q alone, so short tables do.
        total, diagonal = p, (np.arange(len(i))[:, None])
        if len(j) > 1 or j[0]:
            lattice = np.arange(i[0] + j[0], i[-1] + j[-1] + 1)
            total = contour.centre.sum() + 1j * contour.step * lattice
            diagonal = (i - i[0])[:, None] + (j - j[0])
        tables: dict[tuple[float, float], tuple[Any, Any]] = {
            (-1, 0): (-p, np.s_[:, None]),
            (0, -1): (-q, np.s_[None, :]),
            (1, len(term.others) - 1): (total, diagonal),
            (0, 0): (np.zeros(1, complex), np.s_[:, None]),
        }
        (z1, at1), (z2, at2) = (tables[b, c] for _, b, c in term.exponents[1:])
        shift1, shift2 = term.exponents[1:, 0]
        rates = moments.exponent(model, z1 + shift1, z2 + shift2, at1, at2)
        of_p, of_q, of_total = term.log_transform(p, q, total)
        w = maturity * rates + of_total[diagonal]
        w += (of_p - offset)[:, None]
        w += of_q
        np.exp(w, out=w)
        w[0] *= 1 if rows[0] else 0.5  # The rows u < 0 are the conjugates of the others.

        size = np.abs(w)
        mass, moment = mass + size.sum(), moment + (u @ size).sum() + (size @ np.abs(v)).sum()
        left, right = np.exp(1j * np.outer(u, phases[:, 0])), np.exp(1j * np.outer(v, phases[:, 1]))
        by_q = [left * (w @ (right * q[:, None] ** n)) for n in range(3)]
        powers = (0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)
        found = np.array([(p**m @ by_q[n]).real for m, n in powers])
        products += found.T[:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
        theta += (left * ((w * (model.rate - rates)) @ right)).real.sum(axis=0)
    steps = [contour.step * stride / (2 * math.pi) for stride in contour.strides]
    cell = 2 * math.prod(steps[: len(term.others)])
    return cell * products, cell * theta, cell * mass, cell * moment


def _scaled(factors: Array, log_scale: float, z: Array, logs: Array) -> Array:
    """`factors` times e^log_scale and the legs to the exponents z - ORDERS, as (spots, columns)."""
    return np.where(factors == 0, 0, factors * np.exp(log_scale + logs @ (z - ORDERS).T))
