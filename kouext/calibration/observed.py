"""One quote of the market."""

from collections.abc import Sequence
from dataclasses import dataclass

from kouext import _checks as check
from kouext.calibration.implied import checked_vanilla
from kouext.contracts import Autocallable, Claim, lower
from kouext.contracts.times import Schedule

MOST_VOLATILITY = 10  # A model's sigma has the same limit. A larger one is in per cent.


@dataclass(frozen=True, init=False)
class Observed:
    """One quote, as either a `price` or Black's `volatility`.

    Parameters
    ----------
    payoff, maturity, exercise
        As for `price`. A volatility belongs to a put or call on one asset. With early exercise it
        is, as vendors quote it, the constant `sigma` that gives the price without any jumps.
    weight
        It multiplies the quote's residual in the fit. With 0 the quote is only compared.

    Examples
    --------
    >>> from kouext import Put
    >>> Observed(Put(90, on="asset1"), 0.5, volatility=0.21)
    Observed(payoff=Put(...), maturity=0.5, price=None, volatility=0.21, exercise='european',
             weight=1.0)
    """

    payoff: Claim
    maturity: float
    price: float | None
    volatility: float | None
    exercise: Schedule
    weight: float

    def __init__(
        self,
        payoff: Claim,
        maturity: float | None = None,
        *,
        price: float | None = None,
        volatility: float | None = None,
        exercise: str | Sequence[float] = "european",
        weight: float = 1,
    ) -> None:
        contract = lower(payoff, maturity, exercise)
        if isinstance(payoff, Autocallable) and not contract.maturity:
            raise ValueError(
                "a note with no observation after today cannot be fitted; leave it out"
            )
        if (price is None) == (volatility is None):
            raise ValueError("a quote has either a price or a volatility; give exactly one of them")
        if volatility is None:
            price = check.number("price", price)
        else:
            checked_vanilla(payoff)
            volatility = check.positive("volatility", volatility)
            check.fraction("volatility", volatility, 0, MOST_VOLATILITY)
        vars(self).update(
            payoff=payoff,
            maturity=check.positive("maturity", contract.maturity),
            price=price,
            volatility=volatility,
            exercise=contract.exercise,
            weight=check.nonnegative("weight", weight),
        )
