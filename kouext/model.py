"""The two-asset Kou jump-diffusion model."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kouext import _checks as check
from kouext import lowering
from kouext._checks import ROUNDING, Array
from kouext.curves import Curve
from kouext.dynamics import Law
from kouext.parameters import Dividend, Range, holds, leaves, nodes, rebuild, within

_MAX_JUMPS = 64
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
    """One Poisson clock, and the independent jumps of the two assets when it rings.

    Parameters
    ----------
    intensity
        Expected number of jumps a year. It may be a `Curve`.
    asset1, asset2
        The law of each asset's log jump. An asset whose law is None does not move.
    """

    intensity: Any = within(_INTENSITY)
    asset1: DoubleExponential | None = None
    asset2: DoubleExponential | None = None

    def __post_init__(self) -> None:
        vars(self).update(intensity=_INTENSITY.check_or_curve("intensity", self.intensity))
        for name, law in zip(("asset1", "asset2"), self.laws, strict=True):
            if law is not None:
                check.instance(name, law, DoubleExponential)

    @property
    def laws(self) -> tuple[DoubleExponential | None, DoubleExponential | None]:
        """`asset1` and `asset2` as a pair."""
        return self.asset1, self.asset2


@dataclass(frozen=True, init=False, repr=False)
class KouModel:
    """Two correlated geometric Brownian motions with double-exponential jumps.

    Parameters
    ----------
    sigma, rho
        Volatilities and correlation of the diffusion alone.
    rate, dividend_yield
        Continuously compounded, as fractions a year.
    jumps
        One `Jumps`, or several independent ones. Without any the model is Black-Scholes.
    dividends
        For each asset, pairs (time, cash). The price then drops by the cash, but not below 0.

    Each of `sigma`, `rho`, `rate` and `dividend_yield` may be a `Curve`.

    Examples
    --------
    >>> model = KouModel(sigma=(0.12, 0.15), rho=0.3, rate=0.05)
    >>> model.replace({"sigma[1]": 0.2}).sigma
    (0.12, 0.2)
    """

    sigma: tuple[Any, Any] = within(_VOLATILITY)
    rho: Any = within(_CORRELATION)
    rate: Any = within(_RATE)
    dividend_yield: tuple[Any, Any] = within(_RATE)
    jumps: tuple[Jumps, ...] = ()
    dividends: tuple[tuple[Dividend, ...], ...] = within(_CASH, default=((), ()))

    def __init__(
        self,
        sigma: Sequence[float | Curve],
        rho: float | Curve,
        rate: float | Curve,
        *,
        dividend_yield: Sequence[float | Curve] = (0, 0),
        jumps: Jumps | Iterable[Jumps] = (),
        dividends: Sequence[Iterable[Sequence[float]]] = ((), ()),
    ) -> None:
        if isinstance(jumps, Jumps):
            jumps = (jumps,)
        if isinstance(jumps, str | Mapping) or not isinstance(jumps, Iterable):
            raise TypeError(f"jumps must be a Jumps or a sequence of them, got {jumps!r}")
        jumps = tuple(check.instance(f"jumps[{k}]", item, Jumps) for k, item in enumerate(jumps))
        if len(jumps) > _MAX_JUMPS:
            raise ValueError(f"jumps may hold at most {_MAX_JUMPS} Jumps, got {len(jumps)}")
        vars(self).update(
            sigma=check.pair("sigma", sigma, _VOLATILITY.check_or_curve),
            rho=_CORRELATION.check_or_curve("rho", rho),
            rate=_RATE.check_or_curve("rate", rate),
            dividend_yield=check.pair("dividend_yield", dividend_yield, _RATE.check_or_curve),
            jumps=jumps,
            dividends=_dividends(dividends),
        )

    def __repr__(self) -> str:
        shown = (
            name for name in self.__dataclass_fields__ if name != "dividends" or any(self.dividends)
        )
        return f"KouModel({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    def discount(self, t: ArrayLike) -> Any:
        """What 1 at the time `t` is worth today. `t` may be an array."""
        return _plain(np.exp(-_integral(self.rate, _from_today(t))))

    def forward(self, t: ArrayLike, spot: ArrayLike) -> Array:
        """The forwards of the two assets, (..., 2). They ignore that a price stays above 0."""
        times, spots, forwards = _from_today(t), check.spots(spot), []
        for k, paid in enumerate(self.dividends):

            def growth(until: Array, k: int = k) -> Array:
                return np.exp(
                    _integral(self.rate, until) - _integral(self.dividend_yield[k], until)
                )

            when, cash = np.reshape(sorted(d for d in paid if d.time > ROUNDING), (-1, 2)).T
            worth = np.r_[0, np.cumsum(cash / growth(when))]
            lost = worth[when.searchsorted(times + ROUNDING, "right")]
            forwards.append((spots[..., k] - lost) * growth(times))
        return np.stack(forwards, axis=-1)

    @property
    def total_volatility(self) -> tuple[float, float]:
        """The standard deviation of each log price after one year, jumps included."""
        return lowering.dynamics_of(self, 0, 1).total_volatility

    @property
    def total_correlation(self) -> float:
        """That of the log prices after one year, jumps included. It is 0 if one has no variance."""
        return lowering.dynamics_of(self, 0, 1).total_correlation

    def parameters(self) -> dict[str, float]:
        """Every parameter by its path, such as ``"sigma[0]"`` or ``"jumps[0].asset1.eta_up"``."""
        return {leaf.path: leaf.value for leaf in leaves(self)}

    def replace(self, changes: Mapping[str, Any]) -> "KouModel":
        """A copy with new values at the given paths: numbers, or whole pairs, curves or jumps."""
        if not isinstance(changes, Mapping):
            raise TypeError(f"changes must map paths to values, as {{'rho': 0.5}}, got {changes!r}")
        known = {node.path: node.value for node in nodes(self) if node.path}
        for path in changes:
            if path not in known:
                raise ValueError(check.unknown("parameter", path, self.parameters()))
            if not isinstance(known[path], float):
                for other in filter(functools.partial(holds, path), changes.keys() - {path}):
                    raise ValueError(f"changes has both {path!r} and its part {other!r}; drop one")
        model: KouModel = rebuild(self, changes)
        return model


def _dividends(given: Any) -> tuple[tuple[Dividend, ...], ...]:
    def of_asset(name: str, pairs: Any) -> tuple[Dividend, ...]:
        listed = list(pairs) if np.iterable(pairs) else pairs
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


def _from_today(t: ArrayLike) -> Array:
    times = check.reals("t", t)
    check.nonnegative("t", times.min(initial=0))
    return times


def _plain(array: Any) -> Any:
    return array if array.ndim else float(array)


def _integral(term: float | Curve, until: Array) -> Array:
    """From today."""
    if not isinstance(term, Curve):
        return term * until
    knots, totals = np.r_[0, term.times], np.cumsum(np.diff(term.times, prepend=0) * term.values)
    return np.interp(until, knots, np.r_[0, totals]) + term.values[-1] * np.maximum(
        until - knots[-1], 0
    )
