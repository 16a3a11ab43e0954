"""The two-asset Kou jump-diffusion model."""

import dataclasses
import datetime
import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, fields
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kouext import _checks as check
from kouext import lowering
from kouext._checks import ROUNDING, Array
from kouext.curves import Curve, integral
from kouext.dates import day, times_after
from kouext.dynamics import CompoundPoisson, Law, Rays, Source
from kouext.leverage import LEAST, MOST, Leverage
from kouext.levy import CGMY, NormalInverseGaussian, VarianceGamma
from kouext.parameters import (
    Dividend,
    Range,
    above,
    checked,
    compared,
    leaves,
    nodes,
    paths_towards,
    rebuild,
    within,
)

_MAX_JUMPS = 64
_MOST_TURNS = 30  # The search for a correlation takes one turn without leverage, and a few with it.
_SECANTS = 6
_CHANCE, _CORRELATION, _RATE, _VOLATILITY = Range(0, 1), Range(-1, 1), Range(-1, 1), Range(0, 10)
_INTENSITY, _CASH, _ETA_DOWN = Range(0), Range(0), Range(0, open=True)
_ETA_UP = Range(
    1, open=True, hint="; it is one over the mean upward log jump, so write a mean of 0.2 as 5"
)


@dataclass(frozen=True)
class DoubleExponential:
    """The law of a jump in the log price.

    Parameters
    ----------
    p_up
        Probability that a jump is upward, in [0, 1].
    eta_up, eta_down
        Decay rates of the two sides: the mean upward log jump is ``1 / eta_up``.
        ``eta_up`` must exceed 1, or the expected price is infinite.
    """

    p_up: float = within(_CHANCE)
    eta_up: float = within(_ETA_UP)
    eta_down: float = within(_ETA_DOWN)

    def __post_init__(self) -> None:
        vars(self).update(
            eta_up=_ETA_UP.check("eta_up", self.eta_up),
            p_up=_CHANCE.check("p_up", self.p_up),
            eta_down=_ETA_DOWN.check("eta_down", self.eta_down),
        )

    @property
    def kappa(self) -> float:
        """The expected relative change of the price in a jump."""
        return Law(**vars(self)).kappa


@dataclass(frozen=True)
class Jumps:
    """A compound Poisson process: the two assets jump at the same random times.

    Parameters
    ----------
    intensity
        Expected number of jumps a year. It may be a `Curve`.
    asset1, asset2
        The law of each asset's log jump. An asset whose law is None does not move.
    coupling
        The chance that a jump is linked: one uniform draw then sets both directions, and one
        exponential draw both sizes. Each asset's own law stays as it is. With None the two are
        independent, and there is no such parameter.
    """

    intensity: Any = within(_INTENSITY, curve=True)
    asset1: DoubleExponential | None = None
    asset2: DoubleExponential | None = None
    coupling: float | None = within(_CHANCE, default=None, kw_only=True)

    def __post_init__(self) -> None:
        vars(self).update(checked(Jumps, intensity=self.intensity))
        for name, law in zip(("asset1", "asset2"), self.laws, strict=True):
            if law is not None:
                check.instance(name, law, DoubleExponential)
        if self.coupling is not None:
            vars(self).update(coupling=_CHANCE.check("coupling", self.coupling))

    def _sources(self, intensity: float, assets: tuple[bool, bool]) -> list[Source]:
        first, second = (
            Law(**vars(law)) if law and kept else None
            for law, kept in zip(self.laws, assets, strict=True)
        )
        linked = intensity * (self.coupling or 0) if first and second else 0
        sources: list[Source] = []
        # A process that moves neither asset still has its place in the paper's splitting.
        if intensity > linked and (first or second or all(assets)):
            sources.append(CompoundPoisson(intensity - linked, (first, second)))
        if linked and first and second:
            sources.append(Rays.linking(linked, first, second))
        return sources

    @property
    def laws(self) -> tuple[DoubleExponential | None, DoubleExponential | None]:
        """`asset1` and `asset2` as a pair."""
        return self.asset1, self.asset2


AnyJumps = Jumps | VarianceGamma | NormalInverseGaussian | CGMY


@dataclass(frozen=True, init=False, repr=False)
class KouModel:
    """Two correlated geometric Brownian motions with double-exponential jumps.

    Each of `sigma`, `rho`, `rate` and `dividend_yield` may be a `Curve`.

    Parameters
    ----------
    sigma, rho
        Volatilities and correlation of the diffusion alone.
    rate, dividend_yield
        Continuously compounded, as fractions a year.
    jumps
        One `Jumps`, `VarianceGamma`, `NormalInverseGaussian` or `CGMY`, or several independent
        ones. Without any the model is Black-Scholes.
    dividends
        For each asset, pairs (time, cash). The price then drops by the cash, but not below 0.
    leverage
        For each asset, a `Leverage` or None. The asset's volatility is then `sigma` times that
        function of time and of its own price. The jumps stay as they are.
    date
        The day from which the model's times count, as `years` takes it. `rolled` needs it.
    names
        The two assets' names, of which either may be None. Like the date, they label results,
        change no price, and take no part in equality.

    Examples
    --------
    >>> model = KouModel(sigma=(0.12, 0.15), rho=0.3, rate=0.05)
    >>> model.replace({"sigma[1]": 0.2}).sigma
    (0.12, 0.2)
    """

    sigma: tuple[Any, Any] = within(_VOLATILITY, pair=True, curve=True)
    rho: Any = within(_CORRELATION, curve=True)
    rate: Any = within(_RATE, curve=True, carry=True)
    dividend_yield: tuple[Any, Any] = within(_RATE, pair=True, curve=True, carry=True)
    jumps: tuple[Any, ...] = ()
    dividends: tuple[tuple[Dividend, ...], ...] = within(_CASH, carry=True, default=((), ()))
    leverage: tuple[Any, Any] = within(Range(LEAST, MOST), default=(None, None))
    date: datetime.date | None = dataclasses.field(default=None, compare=False)
    names: tuple[str | None, str | None] | None = dataclasses.field(default=None, compare=False)

    def __init__(
        self,
        sigma: Sequence[float | Curve],
        rho: float | Curve,
        rate: float | Curve,
        *,
        dividend_yield: Sequence[float | Curve] = (0, 0),
        jumps: AnyJumps | Iterable[AnyJumps] = (),
        dividends: Sequence[Iterable[Sequence[float]]] = ((), ()),
        leverage: Sequence[Leverage | None] = (None, None),
        date: Any = None,
        names: Sequence[str | None] | None = None,
    ) -> None:
        if isinstance(jumps, AnyJumps):
            jumps = (jumps,)
        if isinstance(jumps, str | Mapping) or not isinstance(jumps, Iterable):
            raise TypeError(f"jumps must be a Jumps or a sequence of them, got {jumps!r}")
        jumps = tuple(jumps)
        for k, item in enumerate(jumps):
            if not isinstance(item, AnyJumps):
                raise TypeError(
                    f"jumps[{k}] must be a Jumps, VarianceGamma, NormalInverseGaussian or CGMY, "
                    f"got {item!r}"
                )
        if len(jumps) > _MAX_JUMPS:
            raise ValueError(f"jumps may hold at most {_MAX_JUMPS} Jumps, got {len(jumps)}")
        vars(self).update(
            checked(KouModel, sigma=sigma, rho=rho, rate=rate, dividend_yield=dividend_yield),
            jumps=jumps,
            dividends=_dividends(dividends),
            leverage=_leverage(leverage, jumps),
            date=None if date is None else day("date", date),
            names=None if names is None else _names(names),
        )

    def __repr__(self) -> str:
        unset = None, (None, None)
        terms = ((name, x) for name, x in self.__getstate__().items() if x not in unset)
        return f"{type(self).__name__}({', '.join(f'{name}={x!r}' for name, x in terms)})"

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """The hash is kept, because it reads every knot and a price asks for it at each one."""
        return hash(tuple(getattr(self, field.name) for field in compared(self)))

    @cached_property
    def _terms(self) -> lowering.Terms:
        """These too are kept, because a price reads them for each period of its contract."""
        return lowering.Terms.of(self)

    def __getstate__(self) -> dict[str, Any]:
        """Only the fields are pickled. The cached hash would be wrong in another process."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def discount(self, t: ArrayLike) -> Any:
        """What 1 at the time `t` is worth today. `t` may be an array."""
        factors = np.exp(-integral(self.rate, _from_today(t)))
        return factors if factors.ndim else float(factors)

    def forward(self, t: ArrayLike, spot: ArrayLike) -> Array:
        """The forwards of the two assets, (..., 2). They ignore that a price stays above 0."""
        times, spots = _from_today(t), check.spots(spot)
        try:
            np.broadcast_shapes(times.shape, spots.shape[:-1])
        except ValueError:
            raise ValueError(
                f"t of shape {times.shape} does not broadcast with the {spots.shape[:-1]} pairs "
                "of spot; for each time at each spot, give t an axis of its own, as t[:, None]"
            ) from None
        return np.stack([self._forward(k, times, spots[..., k]) for k in (0, 1)], axis=-1)

    def _forward(self, asset: int, times: Array, spots: Array) -> Array:
        def growth(until: Array) -> Array:
            return np.exp(integral(self.rate, until) - integral(self.dividend_yield[asset], until))

        to_come = sorted(paid for paid in self.dividends[asset] if paid.time > ROUNDING)
        when, cash = np.reshape(to_come, (-1, 2)).T
        worth_today = np.r_[0, np.cumsum(cash / growth(when))]  # These are running totals.
        return (spots - worth_today[when.searchsorted(times + ROUNDING, "right")]) * growth(times)

    @property
    def total_volatility(self) -> tuple[float, float]:
        """The standard deviation of each log price after one year, jumps included."""
        self._refuse_leverage("total_volatility")
        return lowering.dynamics_of(self, 0, 1).total_volatility

    @property
    def total_correlation(self) -> float:
        """The correlation of the log prices after a year, with jumps, or 0 if one is constant."""
        self._refuse_leverage("total_correlation")
        return lowering.dynamics_of(self, 0, 1).total_correlation

    def with_total_correlation(self, value: float, maturity: float = 1) -> "KouModel":
        """The model whose log prices have this correlation at that maturity.

        It solves for one number t in [-1, 1]: `rho` becomes t, and the `coupling` of each `Jumps`
        that moves both assets becomes max(t, 0). No price of an option on one asset changes.
        A model with leverage needs `mark_correlation`.
        """
        self._refuse_leverage("with_total_correlation")
        maturity = check.positive("maturity", maturity)
        return self._with_correlation(
            value, maturity, lambda x: lowering.dynamics_of(x, 0, maturity).total_correlation
        )

    def _with_correlation(
        self,
        value: float,
        maturity: float,
        correlation: Callable[["KouModel"], float],
        tol: float = ROUNDING,
    ) -> "KouModel":
        """Turns the dial t of `with_total_correlation` until this function has the value."""
        value = _CORRELATION.check("value", value)
        common = [k for k, x in enumerate(self.jumps) if isinstance(x, Jumps) and all(x.laws)]

        def turned(t: float) -> KouModel:
            return self.replace({"rho": t} | {f"jumps[{k}].coupling": max(t, 0.0) for k in common})

        at = cache(lambda t: correlation(turned(t)))
        # Under leverage each trial is a solve. The correlation is usually close to t, so secants
        # from there are tried first.
        t, slope = value, 1.0
        for _ in range(_SECANTS if any(self.leverage) else 0):
            if abs(miss := value - at(t)) <= tol:
                return turned(t)
            if not (slope > 0 and abs(later := t + miss / slope) <= 1):
                break
            t, slope = later, (at(later) - at(t)) / (later - t)
        for end in (1.0, -1.0):
            if not min(at(0.0), at(end)) - tol <= value <= max(at(0.0), at(end)) + tol:
                continue
            # The method of false position suits, because the correlation is linear in t on each
            # side of 0 without leverage, and nearly so with it.
            near, far = 0.0, end
            for _ in range(_MOST_TURNS):
                share = (value - at(near)) / (at(far) - at(near)) if at(far) != at(near) else 0.0
                t = near + (far - near) * min(max(share, 0.0), 1.0)
                if abs(at(t) - value) <= tol:
                    break
                near, far = (t, far) if (at(t) < value) == (at(near) < value) else (near, t)
            return turned(t)
        reach = at(-1.0), at(0.0), at(1.0)
        raise ValueError(
            f"a total correlation of {value:g} is out of reach: at the maturity {maturity:g} this "
            f"model's lies between {min(reach):.4f} and {max(reach):.4f}"
        )

    def _refuse_leverage(self, name: str) -> None:
        if any(self.leverage):
            raise ValueError(
                f"{name} does not take a model with leverage, whose volatilities and correlation "
                "depend on the spot; set its correlation with mark_correlation(model, value, spot)"
            )

    def rolled(self, today: Any) -> "KouModel":
        """The same market, seen from a later day.

        Curves, leverage and dividends keep their calendar dates. The pieces and rows that have
        ended are gone, and so are the dividends up to and including `today`.

        Examples
        --------
        >>> rate = Curve([0.2, 1], [0.02, 0.03])
        >>> KouModel((0.2, 0.3), 0.5, rate, date="2026-12-28").rolled("2027-03-11").rate
        Curve(times=(0.8,), values=(0.03,))
        """
        today = day("today", today)
        if self.date is None:
            raise ValueError(
                "the model has no date, so it cannot be rolled; give it the day from which its "
                "times count, as in dataclasses.replace(model, date='2026-12-28')"
            )
        if today < self.date:
            raise ValueError(
                f"the model's date is {self.date}, so it cannot be rolled back to {today}; choose "
                "that day or a later one, or use an earlier model"
            )
        if not (days := (today - self.date).days):
            return self
        changes: dict[str, Any] = {"dividends": [_unpaid(own, days) for own in self.dividends]}
        for path, term, _ in nodes(self):
            if isinstance(term, Curve):
                ended, times = _ahead(term.times, days)
                changes[path] = Curve(times, term.values[ended:]) if times else term.values[-1]
            elif isinstance(term, Leverage):
                ended, times = _ahead(term.times, days)
                rest = slice(min(ended, len(term.times) - 1), None)  # The last row holds for ever.
                changes[path] = Leverage(times or [1], term.prices[rest], term.values[rest])
        return dataclasses.replace(self.replace(changes), date=today)

    def parameters(self) -> dict[str, float]:
        """Every parameter by its path, such as ``"sigma[0]"`` or ``"jumps[0].asset1.eta_up"``."""
        return {leaf.path: leaf.value for leaf in leaves(self)}

    def replace(self, changes: Mapping[str, Any]) -> "KouModel":
        """A copy with new values at the given paths: numbers, or whole pairs, curves or jumps."""
        if not isinstance(changes, Mapping):
            raise TypeError(f"changes must map paths to values, as {{'rho': 0.5}}, got {changes!r}")
        known = paths_towards(self, changes)
        for path in changes:
            if path not in known:
                raise ValueError(check.unknown("parameter", path, self.parameters()))
            for whole in above(path):
                if whole in changes:
                    raise ValueError(f"changes has both {whole!r} and its part {path!r}; drop one")
        model: KouModel = rebuild(self, changes)
        return model


def _dividends(given: Any) -> tuple[tuple[Dividend, ...], ...]:
    def of_asset(name: str, pairs: Any) -> tuple[Dividend, ...]:
        listed = list(pairs) if np.iterable(pairs) and not hasattr(pairs, "columns") else pairs
        rows = check.reals(name, listed)
        if rows.shape != (0,) and (rows.ndim != 2 or rows.shape[1] != 2):
            raise ValueError(f"{name} must be a list of pairs (time, cash), got {pairs!r}")
        if len(rows) > check.MAX_TIMES:
            raise ValueError(
                f"{name} may hold at most {check.MAX_TIMES:,} times, got {len(rows):,}"
            )
        return tuple(
            Dividend(
                check.nonnegative(f"the time of {name}[{k}]", time),
                _CASH.check(f"{name}[{k}]", cash),
            )
            for k, (time, cash) in enumerate(rows.tolist())
        )

    if not isinstance(given, Sequence | np.ndarray) or len(given) != 2:
        raise ValueError(
            "dividends must hold a list of pairs (time, cash) for each asset, as in "
            f"((), [(0.5, 2.8)]), got {given!r}"
        )
    return check.pair("dividends", given, of_asset)


def _names(given: Any) -> tuple[str | None, str | None] | None:
    """An empty name is the same as none, because a model file cannot hold None."""

    def of_asset(path: str, name: Any) -> str | None:
        if not isinstance(name, str | None):
            raise TypeError(f"{path} must be text in quotes, such as 'SPX', got {name!r}")
        if name and re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", name):
            raise ValueError(f"{path} must be one line of printable text, got {name!r}")
        return str(name) if name else None

    if isinstance(given, str | Mapping | Set) or not np.iterable(given):
        raise TypeError(f"names must be a pair, such as ('SPX', 'NDX'), got {given!r}")
    if len(listed := list(given)) != 2:
        raise ValueError(f"names must hold one name for each of the two assets, got {given!r}")
    first, second = (of_asset(f"names[{k}]", name) for k, name in enumerate(listed))
    return (first, second) if first or second else None


def _ahead(knots: Sequence[float], days: int) -> tuple[int, list[float]]:
    """How many pieces have ended after so many days, and the times at which the others then end."""
    times = times_after(knots, days)
    ended = bisect_right(times, 0)
    return ended, times[ended:]


def _unpaid(dividends: Sequence[Dividend], days: int) -> list[Dividend]:
    times = times_after((dividend.time for dividend in dividends), days)
    return [Dividend(t, cash) for t, (_, cash) in zip(times, dividends, strict=True) if t > 0]


def _leverage(given: Any, jumps: tuple[AnyJumps, ...]) -> tuple[Leverage | None, ...]:
    if not isinstance(given, Sequence) or len(given) != 2:
        raise TypeError(
            "leverage must hold a Leverage or None for each asset, as in (skew, None), got "
            f"{given!r}"
        )
    for k, own in enumerate(given):
        if own is not None:
            check.instance(f"leverage[{k}]", own, Leverage)
    for k, entry in enumerate(jumps):
        if any(given) and not isinstance(entry, Jumps):
            raise ValueError(
                f"leverage cannot be combined with {type(entry).__name__} (jumps[{k}]), whose "
                "smallest jumps are priced as a part of the diffusion; use Jumps"
            )
    return tuple(given)


def _from_today(t: ArrayLike) -> Array:
    times = check.reals("t", t)
    check.nonnegative("t", times.min(initial=0))
    return times
