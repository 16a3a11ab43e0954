"""Options that a barrier ends or starts."""

import numbers
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from decimal import Decimal
from typing import Any

from kouext import _checks as check
from kouext.contracts import options, times
from kouext.contracts.contract import Contract, lower
from kouext.contracts.knocks import Barrier, If
from kouext.contracts.options import Cash, Pay, dates
from kouext.contracts.timeline import Event
from kouext.payoffs import Payoff, checked_fixings, checked_underlying, shape_of
from kouext.shapes import Pieces, Shape


@dataclass(frozen=True)
class _Knock:
    payoff: Payoff | float
    _: KW_ONLY
    below: float | None = None
    above: float | None = None
    on: str | Sequence[float] | None = None
    fixings: Sequence[float] | None = None
    monitoring: str | Sequence[float] = "continuous"
    rebate: float = 0

    def __post_init__(self) -> None:
        payoff, below, above, on = self.payoff, self.below, self.above, self.on
        if isinstance(payoff, numbers.Number | Decimal):
            payoff = check.number("payoff", payoff)
        terms = _shape(payoff).terms
        if on is None and terms is None:
            raise ValueError(
                "a barrier around a function or cash needs the argument on, which names the "
                "underlying that the barrier monitors, as in on='min'"
            )
        if below is None and above is None:
            raise ValueError("a barrier needs a level; give below, above or both")
        below = None if below is None else check.number("below", below)
        above = None if above is None else check.number("above", above)
        if below is not None and above is not None and below >= above:
            raise ValueError(
                f"below must be less than above, got below={below:g} and above={above:g}"
            )
        own_fixings = terms.fixings if terms else (1, 1)
        vars(self).update(
            payoff=payoff,
            below=below,
            above=above,
            on=checked_underlying(terms.on if terms and on is None else on),
            fixings=checked_fixings(own_fixings if self.fixings is None else self.fixings),
            monitoring=times.monitoring(self.monitoring),
            rebate=check.number("rebate", self.rebate),
        )
        _barrier(self)


@dataclass(frozen=True)
class KnockOut(_Knock):
    """Pays `payoff`, unless the underlying has been at or beyond a level at a monitored time.

    Parameters
    ----------
    payoff
        A built-in payoff, a function ``f(s1, s2)``, or a number: cash, which makes a no-touch.
    below, above
        The levels. One is needed.
    on, fixings
        The underlying that is monitored, as in `Put`. They default to those of a built-in payoff.
        Otherwise `on` is needed, and the fixings are 1. They scale only the levels.
    monitoring
        ``"continuous"``, ``"daily"``, ``"maturity"``, or times from today, among which maturity is
        not implied. Daily is 252 times a year, counted back from maturity and without today.
    rebate, rebate_at
        Cash that is paid if the option is knocked out, at the ``"hit"`` or at ``"maturity"``.

    Examples
    --------
    >>> from kouext import KouModel, Put, price
    >>> model = KouModel(sigma=(0.12, 0.15), rho=0.3, rate=0.05)
    >>> round(price(model, KnockOut(Put(100, on="min"), below=80), 1, (100, 100)).value, 2)
    3.21
    """

    rebate_at: str = field(default="hit", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(rebate_at=check.choice("rebate_at", self.rebate_at, ("hit", "maturity")))


@dataclass(frozen=True)
class KnockIn(_Knock):
    """Pays `payoff` only if the underlying has been at or beyond a level at a monitored time.

    The parameters are those of `KnockOut`. The rebate is paid at maturity if that never happened.
    """


@lower.register
def _lower_out(option: KnockOut, maturity: Any, exercise: Any) -> Contract:
    contract, barrier = _without_legs(option, maturity, exercise), _barrier(option)
    if barrier.monitored_at([*dates(contract.exercise), contract.maturity], contract.maturity):
        contract = _paid_in(contract, barrier.survival)
    events: list[Event] = [If(False, event) for event in _rights(contract)]
    if option.rebate_at == "maturity":
        events.append(If(True, Cash(contract.maturity, option.rebate)))
    else:
        barrier = barrier._replace(rebate=option.rebate)
    return contract._replace(legs=(barrier.around(events, contract.maturity),))


@lower.register
def _lower_in(option: KnockIn, maturity: Any, exercise: Any) -> Contract:
    contract, barrier = _without_legs(option, maturity, exercise), _barrier(option)
    maturity, payoff = contract.maturity, contract.payoff
    at_end = barrier.monitored_only_at(maturity)
    if at_end:
        contract = _paid_in(contract, _hit(option))
    rebate = If(False, Cash(maturity, option.rebate))
    if dates(contract.exercise) or at_end:
        events = [If(True, event) for event in _rights(contract)]
        return contract._replace(legs=(barrier.around([*events, rebate], maturity),))
    # A knock-in is the plain option less the knock-out, which alone needs the barrier's grid.
    out = barrier.around([If(False, Pay(maturity, payoff, units=-1.0)), rebate], maturity)
    return contract._replace(legs=(options.timeline(payoff, maturity, "european"), out))


def _without_legs(option: _Knock, maturity: Any, exercise: Any) -> Contract:
    maturity = times.maturity(maturity)
    exercise = times.schedule(exercise, maturity)
    if exercise == "american":
        raise ValueError(
            "a barrier option cannot have exercise='american'; give the times of a Bermudan"
        )
    claims = _shape(option.payoff), Pieces.cash(option.rebate)
    return Contract(maturity, exercise, (), claims)


def _paid_in(contract: Contract, region: Shape) -> Contract:
    """Restricts the payoff to where it can be paid, so that its growth elsewhere is harmless."""
    return contract._replace(claims=(contract.payoff.only_in(region), *contract.claims[1:]))


def _hit(option: Any) -> Shape:
    """The region at and beyond the levels of a `_Knock`."""
    levels = (-1, option.below), (1, option.above)
    parts = (
        Pieces.beyond(option.on, option.fixings, level, sign, strictly=False)
        for sign, level in levels
        if level is not None
    )
    return Pieces([piece for part in parts for piece in part.pieces], option.fixings)


def _rights(contract: Contract) -> list[Event]:
    """The events of the option without its barrier."""
    return options.rights(contract.payoff, contract.maturity, contract.exercise)


def _barrier(option: Any) -> Barrier:
    """The barrier of a `_Knock` whose terms have been checked and normalised."""
    return Barrier.of(option.on, option.fixings, option.below, option.above, option.monitoring)


def _shape(payoff: Any) -> Shape:
    if type(payoff) in lower.registry:
        raise TypeError(f"a barrier cannot be put around a {type(payoff).__name__}")
    return Pieces.cash(payoff) if isinstance(payoff, float) else shape_of(payoff)
