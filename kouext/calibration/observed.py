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
    """One quote, as a `price`, a `bid` and an `ask`, or Black's `volatility`.

    Parameters
    ----------
    payoff, maturity, exercise
        As for `price`. A volatility belongs to a put or call on one asset. With early exercise it
        is, as vendors quote it, the constant `sigma` that gives the price without any jumps.
    bid, ask
        Prices, in place of `price`. A fit trusts a tight quote more than a wide one.
    weight
        It multiplies the quote's residual in the fit. With 0 the quote is only compared.

    Examples
    --------
    >>> from kouext import Put
    >>> Observed(Put(90, on="asset1"), 0.5, volatility=0.21)
    Observed(payoff=Put(...), maturity=0.5, price=None, volatility=0.21, exercise='european',
             weight=1.0, bid=None, ask=None)
    >>> Observed(Put(90, on="asset1"), 0.5, bid=2.25, ask=2.75).mid
    2.5
    """

    payoff: Claim
    maturity: float
    price: float | None
    volatility: float | None
    exercise: Schedule
    weight: float
    # Earlier releases pickled quotes without these two, which then take the class's values.
    bid: float | None = None
    ask: float | None = None

    def __init__(
        self,
        payoff: Claim,
        maturity: float | None = None,
        *,
        price: float | None = None,
        volatility: float | None = None,
        exercise: str | Sequence[float] = "european",
        weight: float = 1,
        bid: float | None = None,
        ask: float | None = None,
    ) -> None:
        contract = lower(payoff, maturity, exercise)
        if isinstance(payoff, Autocallable) and not contract.maturity:
            raise ValueError(
                "a note with no observation after today cannot be fitted; leave it out"
            )
        if (bid is None) != (ask is None):
            raise ValueError("a bid needs an ask, and an ask a bid; give both, or give a price")
        if sum(x is not None for x in (price, volatility, bid)) != 1:
            raise ValueError(
                "a quote has either a price or a volatility, or else a bid and an ask; give "
                "exactly one of them"
            )
        if bid is not None:
            bid, ask = check.number("bid", bid), check.number("ask", ask)
            if ask < bid:
                raise ValueError(f"the ask {ask:.10g} is below the bid {bid:.10g}")
        elif volatility is None:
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
            bid=bid,
            ask=ask,
        )

    @property
    def mid(self) -> float | None:
        """The `price`, or the middle of `bid` and `ask`. It is None for a volatility."""
        return self.price if self.bid is None or self.ask is None else (self.bid + self.ask) / 2
