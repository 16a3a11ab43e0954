"""The two-asset Kou jump-diffusion model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kouext import _checks as check
from kouext.dynamics import Clock, Dynamics, Law
from kouext.parameters import Range, leaves, rebuild, within

_MAX_JUMPS = 64
_CHANCE, _CORRELATION, _RATE, _VOLATILITY = Range(0, 1), Range(-1, 1), Range(-1, 1), Range(0, 10)
_INTENSITY, _ETA_DOWN = Range(0), Range(0, open=True)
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
        Expected number of jumps a year.
    asset1, asset2
        The law of each asset's log jump. An asset whose law is None does not move.
    """

    intensity: float = within(_INTENSITY)
    asset1: DoubleExponential | None = None
    asset2: DoubleExponential | None = None

    def __post_init__(self) -> None:
        vars(self).update(intensity=_INTENSITY.check("intensity", self.intensity))
        for name, law in zip(("asset1", "asset2"), self.laws, strict=True):
            if law is not None:
                check.instance(name, law, DoubleExponential)

    @property
    def laws(self) -> tuple[DoubleExponential | None, DoubleExponential | None]:
        """`asset1` and `asset2` as a pair."""
        return self.asset1, self.asset2


@dataclass(frozen=True, init=False)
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

    Examples
    --------
    >>> model = KouModel(sigma=(0.12, 0.15), rho=0.3, rate=0.05)
    >>> model.replace({"sigma[1]": 0.2}).sigma
    (0.12, 0.2)
    """

    sigma: tuple[float, float] = within(_VOLATILITY)
    rho: float = within(_CORRELATION)
    rate: float = within(_RATE)
    dividend_yield: tuple[float, float] = within(_RATE)
    jumps: tuple[Jumps, ...] = ()

    def __init__(
        self,
        sigma: Sequence[float],
        rho: float,
        rate: float,
        *,
        dividend_yield: Sequence[float] = (0, 0),
        jumps: Jumps | Iterable[Jumps] = (),
    ) -> None:
        def pair(name: str, value: Any, allowed: Range) -> tuple[float, ...]:
            items = enumerate(check.pair(name, value))
            return tuple(allowed.check(f"{name}[{k}]", item) for k, item in items)

        if isinstance(jumps, Jumps):
            jumps = (jumps,)
        if isinstance(jumps, str | Mapping) or not isinstance(jumps, Iterable):
            raise TypeError(f"jumps must be a Jumps or a sequence of them, got {jumps!r}")
        jumps = tuple(check.instance(f"jumps[{k}]", item, Jumps) for k, item in enumerate(jumps))
        if len(jumps) > _MAX_JUMPS:
            raise ValueError(f"jumps may hold at most {_MAX_JUMPS} Jumps, got {len(jumps)}")
        vars(self).update(
            sigma=pair("sigma", sigma, _VOLATILITY),
            rho=_CORRELATION.check("rho", rho),
            rate=_RATE.check("rate", rate),
            dividend_yield=pair("dividend_yield", dividend_yield, _RATE),
            jumps=jumps,
        )

    @property
    def total_volatility(self) -> tuple[float, float]:
        """The standard deviation of each log price after one year, jumps included."""
        return dynamics_of(self, 0, 1).total_volatility

    @property
    def total_correlation(self) -> float:
        """The correlation of the log prices, jumps included. It is 0 if one has no variance."""
        return dynamics_of(self, 0, 1).total_correlation

    def parameters(self) -> dict[str, float]:
        """Every parameter by its path, such as ``"sigma[0]"`` or ``"jumps[0].asset1.eta_up"``."""
        return {leaf.path: leaf.value for leaf in leaves(self)}

    def replace(self, changes: Mapping[str, float]) -> "KouModel":
        """A copy with the parameters at the given paths changed."""
        if not isinstance(changes, Mapping):
            raise TypeError(f"changes must map paths to values, as {{'rho': 0.5}}, got {changes!r}")
        known = self.parameters()
        for path in changes:
            if path not in known:
                raise ValueError(check.unknown("parameter", path, known))
        model: KouModel = rebuild(self, changes)
        return model


def dynamics_of(model: KouModel, start: float, end: float) -> Dynamics:
    """What the model is between two times from today."""
    clocks = tuple(
        Clock(jumps.intensity, (_law(jumps.asset1), _law(jumps.asset2)))
        for jumps in model.jumps
        if jumps.intensity
    )
    return Dynamics(model.sigma, model.rho, model.rate, model.dividend_yield, clocks)


def discount(model: KouModel, start: float, end: float) -> float:
    """What 1 at the later time is worth at the earlier."""
    return float(np.exp(-model.rate * (end - start)))


def _law(law: DoubleExponential | None) -> Law | None:
    return None if law is None else Law(law.p_up, law.eta_up, law.eta_down)
