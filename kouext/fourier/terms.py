"""The built-in payoffs as sums of Mellin integrals.

A contract has three legs y: the strike and the two weighted prices, all positive. Every payoff is
made of the options (y_i - y_j - y_k)+ and (y_i - max(y_j, y_k))+, their digitals, and the same with
fewer legs. Each is the integral of g(p, q) y_i^(degree + p + q) y_j^-p y_k^-q over p and q, along
lines parallel to the imaginary axis with Re p, Re q > 0, where

    g = Gamma(p) Gamma(q) / Gamma(degree + 1 + p + q)    for the sum,
    g = 1 / (p q (1 + p + q)^degree)                     for the maximum,

and the degree is 1, or 0 for a digital. A line may be moved left, across the poles at 0, -1 and
-2, at the cost of residues, which are integrals of the same kind with one leg fewer.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import loggamma, xlogy

from kouext._checks import Array
from kouext.shapes.shape import Terms

CASH, ASSET1, ASSET2 = range(3)  # These number the legs.
ASSETS = [ASSET1, ASSET2]
ONE, P, Q = range(3)  # These number the coefficients of a linear function of p and q.
_OFF_AXIS = 1e-100j  # It keeps a logarithm finite where g vanishes.


@dataclass(frozen=True)
class Term:
    """`weight` times one such integral. Without `others` it is a forward or a bond."""

    weight: float
    degree: int
    lead: int  # This is the leg i.
    others: tuple[int, ...] = ()  # These are the legs of p and q.
    maximum: bool = False
    powers: tuple[int, ...] = (0, 0, 0)  # A residue has a whole power of each leg as a factor.

    @property
    def lines(self) -> int:
        return len(self.others)

    @property
    def exponents(self) -> Array:
        """The exponent of each leg, as a row of coefficients of (1, p, q)."""
        rows = np.zeros((3, 3))
        rows[:, ONE] = self.powers
        rows[self.lead, ONE] = self.degree
        for axis, leg in enumerate(self.others, P):
            rows[leg, axis], rows[self.lead, axis] = -1, 1
        return rows

    @property
    def gammas(self) -> bool:
        """Whether g is a ratio of Gamma functions that does not reduce to a rational one."""
        return self.lines == 2 and not self.maximum

    @property
    def poles(self) -> int:
        """How many poles a line may cross. Three give the Greeks at a spot of zero."""
        return 3 if self.gammas else 1 if self.maximum else max(self.degree + 1, 0)

    @property
    def plain(self) -> bool:
        """Whether it is a put, a call or a digital on one asset, which a `Strip` can price."""
        return self.lines == 1 and CASH in (self.lead, *self.others) and not any(self.powers)

    @property
    def beside_strip(self) -> list["Term"]:
        """The residue at the pole between a plain term's line and a `Strip`'s, if there is one."""
        return self.residues((1,)) if self.degree or self.lead == CASH else []

    def log_transform(self, p: Any, q: Any, total: Any) -> tuple[Any, Any, Any]:
        """The parts of log g that depend on p, on q, and on their sum `total`."""
        if self.gammas:
            return loggamma(p), loggamma(q), -loggamma(self.degree + 1 + total + _OFF_AXIS)
        if self.maximum:
            return -np.log(p), -np.log(q), -np.log((1 + total) ** self.degree)
        falling = sum(np.log(p - k + _OFF_AXIS) for k in range(1, -self.degree))
        return falling - sum(np.log(p + k) for k in range(self.poles)) + 0 * p, 0 * q, 0 * total

    def log_peak(self, p: Any, q: Any) -> Any:
        """Bounds the log of the payoff over its product of legs, for real p and q."""
        if not self.gammas:
            return 0.0
        lead = self.degree + p + q
        return np.where((p >= 0) & (q >= 0), xlogy(p, p) + xlogy(q, q) - xlogy(lead, lead), 0)

    def residues(self, crossed: tuple[int, ...]) -> list["Term"]:
        """What must be added to the integral once its lines have crossed so many poles each."""
        single = [
            [self._residue(leg, n) for n in range(count)]
            for leg, count in zip(self.others, crossed, strict=True)
        ]
        terms = [term for line in single for term in line]
        if len(single) == 2:  # Both lines count the residues at pairs of poles.
            both = (t._residue(self.others[1], n) for t in single[0] for n in range(crossed[1]))
            terms += [replace(term, weight=-term.weight) for term in both if term.degree >= 0]
        return terms

    def _residue(self, leg: int, n: int) -> "Term":
        return Term(
            self.weight * (-1) ** n / math.factorial(n),
            self.degree - n,
            self.lead,
            tuple(other for other in self.others if other != leg),
            powers=tuple(n if k == leg else power for k, power in enumerate(self.powers)),
        )


def decompose(contract: Terms) -> list[Term]:
    """The terms that add up to the payoff, ties apart."""
    degree, strike_sign = int(not contract.digital), float(np.sign(contract.strike))
    if contract.on not in ("min", "max"):
        return _positive_part(contract.sign * np.sign([-strike_sign, *contract.weights]), degree)

    side = 1 if contract.on == "max" else -1
    put = [Term(side, degree, CASH, (ASSET1, ASSET2), maximum=True)] if strike_sign > 0 else []
    if put and contract.on == "min":
        put += [Term(1, degree, CASH, (leg,)) for leg in ASSETS]
    if contract.sign < 0:
        return put
    if contract.digital:
        return [Term(1, 0, CASH), *(replace(term, weight=-term.weight) for term in put)]
    # A call is the put and a forward, with max = y2 + (y1 - y2)+ and min = y1 - (y1 - y2)+.
    underlying = [Term(1, 1, ASSET2 if side > 0 else ASSET1), Term(side, 1, ASSET1, (ASSET2,))]
    return [*put, *underlying, Term(-strike_sign, 1, CASH)]


def _positive_part(signs: Array, degree: int) -> list[Term]:
    """The terms of (signs . y)+, or of its digital."""
    long, short = (np.flatnonzero(signs == sign).tolist() for sign in (1, -1))
    if len(long) < 2:
        return [Term(1, degree, lead, tuple(short)) for lead in long]
    opposite = _positive_part(-signs, degree)
    if degree:
        return [*opposite, *(Term(signs[leg], 1, leg) for leg in long + short)]
    return [Term(1, 0, CASH), *(replace(term, weight=-1) for term in opposite)]
