"""One line of a book."""

from collections.abc import Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from kouext.contracts import Claim
from kouext.contracts.times import Schedule
from kouext.model import KouModel
from kouext.pricing.request import request, tolerances


@dataclass(frozen=True, init=False)
class Trade:
    """One line of a book. The parameters are those of `price`, with a single pair as `spot`.

    Examples
    --------
    >>> from kouext import Put
    >>> model = KouModel(sigma=(0.12, 0.15), rho=0.3, rate=0.05)
    >>> Trade(model, Put(100), 1, [100, 90], exercise=[0.5, 0.25])
    Trade(model=KouModel(...), payoff=Put(...), maturity=1.0, spot=(100.0, 90.0),
          exercise=(0.25, 0.5), tol=None, method='pide', rtol=None)
    """

    model: KouModel
    payoff: Claim
    maturity: float
    spot: tuple[float, float]
    exercise: Schedule
    tol: float | None
    method: str
    rtol: float | None = None  # The default serves trades that were pickled without it.

    def __init__(
        self,
        model: KouModel,
        payoff: Claim,
        maturity: float | None = None,
        spot: ArrayLike | None = None,
        *,
        exercise: str | Sequence[float] = "european",
        tol: float | None = None,
        rtol: float | None = None,
        method: str = "pide",
    ) -> None:
        tol, rtol = tolerances(tol, rtol)
        asked = request(model, payoff, maturity, spot, exercise, tol, method, search=False)
        if asked.shape:
            raise ValueError(
                f"spot must be one pair (s1, s2), got shape {(*asked.shape, 2)}; "
                "make a Trade for each spot"
            )
        vars(self).update(
            model=asked.model,
            payoff=payoff,
            maturity=asked.maturity,
            spot=tuple(asked.spots[0].tolist()),
            exercise=asked.contract.exercise,
            tol=tol,
            rtol=rtol,
            method=asked.method,
        )
