"""The trapezoidal sums for a term and its Greeks."""

import math
from typing import Any, NamedTuple

import numpy as np

from kouext._checks import Array
from kouext.dynamics import DOWN, UP, Dynamics, Source
from kouext.engines.results import DELTA1, DELTA2, GAMMA11, GAMMA22, THETA, VALUE
from kouext.fourier.contour import Contour
from kouext.fourier.strip import EPSILON, Strip, exponent_of
from kouext.fourier.terms import ASSETS, CASH, ONE, P, Term

# For each column of a table, from VALUE to THETA, how often it is differentiated in each leg.
ORDERS = np.array([[0, 0, 0], [0, 1, 0], [0, 0, 1], [0, 2, 0], [0, 1, 1], [0, 0, 2], [0, 0, 0]])
# For each asset, the columns that a strip fills, and how often each is differentiated in the spot.
STRIP_COLUMNS = [VALUE, DELTA1, GAMMA11, THETA], [VALUE, DELTA2, GAMMA22, THETA]
_STRIP_ORDERS = np.array([[0], [1], [2], [0]])
# Where no diffusion damps it, each column's integrand grows like this power of the frequency.
_FREQUENCY_ORDERS = [0, 1, 1, 2, 2, 2, 1]
CLOSED_ROUNDINGS, _NODE_ROUNDINGS = 4, 16  # Plain arithmetic may add so many rounding errors.
_MOST_LOG = 1000  # The exponential of less than minus this is an exact 0.
_PAST_POLE = 10  # At this multiple of a pole, a jump's transform has fallen to a tenth.


class _Sums(NamedTuple):
    """Integrals of w = g e^(T exponent - offset + i (u, v) . phases), for each row of phases."""

    products: Array  # The integrand is w (1, p, q)' (1, p, q).
    theta: Array  # The integrand is w (rate - exponent).
    mass: float  # The integrand is |w|.
    moment: float  # The integrand is |w| (|u| + |v|).


def closed_form(
    dynamics: Dynamics, today: Dynamics, maturity: Array, term: Term, logs: Array
) -> tuple[Array, Array]:
    """A forward or a bond, as `integrate` gives the other terms."""
    z = term.exponents[:, ONE]
    rate, now = (-np.dot((d.rate, *d.yields), z) if z.any() else -d.rate for d in (dynamics, today))
    factors = np.array([1, *z[ASSETS], 0, 0, 0, -now])  # The value, deltas, gammas and theta.
    values = _scaled(term.weight * factors, rate * maturity[:, None], z, logs)
    roundings = CLOSED_ROUNDINGS + abs(rate * maturity) + np.minimum(np.abs(logs @ z), _MOST_LOG)
    return values, EPSILON * roundings[:, None] * np.abs(values)


def on_strip(
    dynamics: Dynamics, today: Dynamics, maturity: Array, term: Term, logs: Array, target: float
) -> tuple[Array, Array]:
    """A vanilla or a digital on one asset, less what is paid by `term.beside_strip`."""
    leg = max(term.lead, *term.others)
    asset, strikes, spots = ASSETS.index(leg), np.exp(logs[:, CASH]), np.exp(logs[:, leg])
    forwards = spots * np.exp(maturity * dynamics.carries[asset])
    digital = 0 if term.degree else 1 if term.lead == leg else -1
    sums, bounds = strip_sums(dynamics, today, asset, maturity, forwards, strikes, target, digital)
    scales = term.weight * np.exp(-maturity * dynamics.rate) / spots**_STRIP_ORDERS
    if digital:
        scales /= strikes
    values, errors = np.zeros((2, len(logs), len(ORDERS)))
    values[:, STRIP_COLUMNS[asset]] = (scales * sums).T
    errors[:, STRIP_COLUMNS[asset]] = (np.abs(scales) * bounds).T
    return values, errors


def strip_sums(
    dynamics: Dynamics,
    today: Dynamics,
    asset: int,
    maturity: Array,
    forwards: Array,
    strikes: Array,
    target: float,
    digital: int = 0,
) -> tuple[Array, Array]:
    """A strip's value, S delta, S² gamma and theta, as (4, strikes), and their errors.

    They are discounted if `forwards` and `strikes` are.
    With `digital`, 1 for a call and -1 for a put, they are the strike times those of a digital.
    """
    exponent = exponent_of(dynamics, asset)
    strip = Strip(exponent, forwards, strikes, target, order=2 + abs(digital), times=maturity)
    z = strip.z
    now = strip.exponents if today == dynamics else exponent_of(today, asset)(z)
    factors = np.empty((4, len(z)), complex)
    factors[0], factors[1], factors[2] = 1, z, z * (z - 1)
    factors[3] = today.rate - today.carries[asset] * z - now
    if digital:  # A digital is a derivative in the strike.
        factors *= digital * (z - 1)
    # The two summands of a compound Poisson exponent cancel, which costs digits.
    arrivals = sum(s.intensity for s in dynamics.sources if s.intensity < math.inf)
    return strip.integrals(factors), strip.errors(factors, 2 * arrivals)


def integrate(
    dynamics: Dynamics, today: Dynamics, maturity: float, contour: Contour, logs: Array
) -> tuple[Array, Array]:
    """The columns up to THETA, and the size of their errors, for each row of log legs."""
    term, rows = contour.term, contour.term.exponents
    # Derivatives in a leg with a whole power vanish beyond that power, and so do their errors.
    nonzero = ((rows[:, ONE] >= ORDERS) | rows[:, P:].any(axis=1)).all(axis=1)
    weights = np.where(nonzero, abs(term.weight), 0.0)
    errors = _scaled(weights, contour.log_error, contour.anchor, logs)
    if contour.region is None:
        return np.zeros_like(errors), errors
    errors *= contour.region.roughness[_FREQUENCY_ORDERS]

    z, phases = rows @ (1, *contour.centre), logs @ rows[:, P:]
    level = dynamics.exponent(*z[ASSETS, None]).item()
    # The transform is taken relative to its peak, which underflows on a far contour.
    peak = float(term.log_peak(*contour.centre))
    sums = _sums(dynamics, today, maturity, contour, maturity * level + peak, phases)
    scale = maturity * (level - dynamics.rate) + peak
    # A derivative in a leg multiplies the integrand by that leg's exponent, and lowers it by one.
    one, (a, b) = np.eye(3)[ONE], rows[ASSETS]
    pairs = (one, one), (a, one), (b, one), (a, a - one), (a, b), (b, b - one)
    values = np.column_stack([*(left @ sums.products @ right for left, right in pairs), sums.theta])

    # Each node is the exponential of a sum, so the largest summand sets its rounding error.
    # Some summands are the same at all nodes, and the others grow with |z| at this slope.
    fixed = sum(map(_summands, dynamics.sources)) + abs(level) + abs(dynamics.rate)
    slope = maturity * np.abs(dynamics.log_drifts).sum() + np.abs(phases).sum(axis=1)
    slope += term.gammas * math.log(2 + contour.region.length + np.abs(z).max())
    roundings = _NODE_ROUNDINGS + maturity * fixed + slope * np.abs(z).max()
    rounding = EPSILON * (roundings * sums.mass + slope * sums.moment)
    errors += _scaled(rounding[:, None] * weights, scale, z, logs)
    return _scaled(term.weight * values, scale, z, logs), errors


def _summands(source: Source) -> float:
    """The size of the two summands of its exponent, which cancel near z = 0 but not past a pole."""
    poles = np.array([[source.pole(asset, side) for side in (DOWN, UP)] for asset in (0, 1)])
    frequencies = _PAST_POLE * poles.max(axis=1, where=poles < np.inf, initial=0)
    z1, z2 = 1j * np.diag(frequencies)  # Each asset is taken alone.
    return 2 * float(np.abs(source.exponent(z1, z2, ..., ...)).max())


def _sums(
    dynamics: Dynamics,
    today: Dynamics,
    maturity: float,
    contour: Contour,
    offset: float,
    phases: Array,
) -> _Sums:
    term, (stride_p, stride_q) = contour.term, contour.strides
    (centre_p, centre_q), (phase_p, phase_q) = contour.centre, phases.T
    products, theta = np.zeros((len(phases), 3, 3)), np.zeros(len(phases))
    mass = moment = 0.0
    for rows, columns in contour.tiles():
        i, j = stride_p * rows, stride_q * columns
        u, v = contour.step * i, contour.step * j
        p, q = centre_p + 1j * u, centre_q + 1j * v
        # Every special function depends on p, on q or on p + q alone, so it is tabulated in 1D.
        total, diagonal = p, (np.arange(len(i))[:, None])
        if len(j) > 1 or j[0]:
            lattice = np.arange(i[0] + j[0], i[-1] + j[-1] + 1)
            total = contour.centre.sum() + 1j * contour.step * lattice
            diagonal = (i - i[0])[:, None] + (j - j[0])
        # An asset's exponent, by its coefficients of p and q: a table, and its index in the tile.
        tables: dict[tuple[float, float], tuple[Any, Any]] = {
            (-1, 0): (-p, np.s_[:, None]),
            (0, -1): (-q, np.s_[None, :]),
            (1, term.lines - 1): (total, diagonal),
            (0, 0): (np.zeros(1, complex), np.s_[:, None]),
        }
        (z1, at1), (z2, at2) = (tables[b, c] for _, b, c in term.exponents[ASSETS])
        shift1, shift2 = term.exponents[ASSETS, ONE]
        rates = dynamics.exponent(z1 + shift1, z2 + shift2, at1, at2)
        of_p, of_q, of_total = term.log_transform(p, q, total)
        w = maturity * rates + of_total[diagonal]
        w += (of_p - offset)[:, None]
        w += of_q
        np.exp(w, out=w)
        w[0] *= 1 if rows[0] else 0.5  # The rows u < 0 are the conjugates of the others.

        size = np.abs(w)
        mass, moment = mass + size.sum(), moment + (u @ size).sum() + (size @ np.abs(v)).sum()
        # A spot enters as a factor in u times a factor in v, so its sums are matrix products.
        left, right = np.exp(1j * np.outer(u, phase_p)), np.exp(1j * np.outer(v, phase_q))
        plain, by_q, by_qq = (left * (w @ (right * q[:, None] ** n)) for n in range(3))
        s, sq, sqq = plain.sum(axis=0), by_q.sum(axis=0), by_qq.sum(axis=0)
        sp, spp, spq = p @ plain, p**2 @ plain, p @ by_q
        products += np.array([[s, sp, sq], [sp, spp, spq], [sq, spq, sqq]]).real.T
        if today != dynamics:
            rates = today.exponent(z1 + shift1, z2 + shift2, at1, at2)
        theta += (left * ((w * (today.rate - rates)) @ right)).real.sum(axis=0)
    steps = [contour.step * stride / (2 * math.pi) for stride in contour.strides]
    cell = 2 * math.prod(steps[: term.lines])
    return _Sums(cell * products, cell * theta, cell * mass, cell * moment)


def _scaled(factors: Array, log_scale: float | Array, z: Array, logs: Array) -> Array:
    """`factors` times e^log_scale and the legs to the exponents z - ORDERS, as (spots, columns)."""
    return np.where(factors == 0, 0, factors * np.exp(log_scale + logs @ (z - ORDERS).T))
