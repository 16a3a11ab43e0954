"""The two-asset Kou jump-diffusion model."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from kouext import _checks as check

_MAX_JUMPS = 64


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

    p_up: float
    eta_up: float
    eta_down: float

    def __post_init__(self) -> None:
        eta_up = check.number("eta_up", self.eta_up)
        if eta_up <= 1:
            raise ValueError(
                f"eta_up must exceed 1, got {eta_up:g}; it is one over the mean upward log jump, "
                "so write a mean of 0.2 as 5"
            )
        vars(self).update(
            p_up=check.fraction("p_up", self.p_up, 0, 1),
            eta_up=eta_up,
            eta_down=check.positive("eta_down", self.eta_down),
        )

    @property
    def kappa(self) -> float:
        """The expected relative change of the price in a jump."""
        return self.p_up / (self.eta_up - 1) - (1 - self.p_up) / (self.eta_down + 1)

    def _moment(self, order: int) -> float:
        up, down = (1 / self.eta_up) ** order, (-1 / self.eta_down) ** order
        return math.factorial(order) * (self.p_up * up + (1 - self.p_up) * down)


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

    intensity: float
    asset1: DoubleExponential | None = None
    asset2: DoubleExponential | None = None

    def __post_init__(self) -> None:
        vars(self).update(intensity=check.nonnegative("intensity", self.intensity))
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

    sigma: tuple[float, float]
    rho: float
    rate: float
    dividend_yield: tuple[float, float]
    jumps: tuple[Jumps, ...]

    def __init__(
        self,
        sigma: Sequence[float],
        rho: float,
        rate: float,
        *,
        dividend_yield: Sequence[float] = (0, 0),
        jumps: Jumps | Iterable[Jumps] = (),
    ) -> None:
        def fractions(name: str, value: Any, low: float, high: float) -> tuple[float, ...]:
            items = enumerate(check.pair(name, value))
            return tuple(check.fraction(f"{name}[{k}]", item, low, high) for k, item in items)

        if isinstance(jumps, Jumps):
            jumps = (jumps,)
        if isinstance(jumps, str | Mapping) or not isinstance(jumps, Iterable):
            raise TypeError(f"jumps must be a Jumps or a sequence of them, got {jumps!r}")
        jumps = tuple(check.instance(f"jumps[{k}]", item, Jumps) for k, item in enumerate(jumps))
        if len(jumps) > _MAX_JUMPS:
            raise ValueError(f"jumps may hold at most {_MAX_JUMPS} Jumps, got {len(jumps)}")
        vars(self).update(
            sigma=fractions("sigma", sigma, 0, 10),
            rho=check.fraction("rho", rho, -1, 1),
            rate=check.fraction("rate", rate, -1, 1),
            dividend_yield=fractions("dividend_yield", dividend_yield, -1, 1),
            jumps=jumps,
        )

    @property
    def total_volatility(self) -> tuple[float, float]:
        """The standard deviation of each log price after one year, jumps included."""
        first, second = (
            math.sqrt(self.sigma[k] ** 2 + sum(n * law._moment(2) for n, law in self._laws(k)))
            for k in (0, 1)
        )
        return first, second

    @property
    def total_correlation(self) -> float:
        """The correlation of the log prices, jumps included. It is 0 if one has no variance."""
        covariance = self.rho * self.sigma[0] * self.sigma[1] + sum(
            jumps.intensity * jumps.asset1._moment(1) * jumps.asset2._moment(1)
            for jumps in self.jumps
            if jumps.asset1 and jumps.asset2
        )
        scale = math.prod(self.total_volatility)
        return covariance / scale if scale else 0.0

    def parameters(self) -> dict[str, float]:
        """Every parameter by its path, such as ``"sigma[0]"`` or ``"jumps[0].asset1.eta_up"``."""
        return _flatten(self, "")

    def replace(self, changes: Mapping[str, float]) -> "KouModel":
        """A copy with the parameters at the given paths changed."""
        if not isinstance(changes, Mapping):
            raise TypeError(f"changes must map paths to values, as {{'rho': 0.5}}, got {changes!r}")
        known = self.parameters()
        for path in changes:
            if path not in known:
                raise ValueError(check.unknown("parameter", path, known))
        model: KouModel = _rebuild(self, "", changes)
        return model

    def _laws(self, asset: int) -> list[tuple[float, DoubleExponential]]:
        """The intensity and the law of each clock that moves this asset."""
        pairs = ((jumps.intensity, jumps.laws[asset]) for jumps in self.jumps)
        return [(intensity, law) for intensity, law in pairs if law and intensity]

    def _drift(self, asset: int) -> float:
        """The growth rate of this asset's price between its jumps."""
        return self.rate - self.dividend_yield[asset] - self._compensator(asset)

    def _compensator(self, asset: int) -> float:
        """The drift that the jumps give this asset: the sum of intensity times kappa."""
        return sum(intensity * law.kappa for intensity, law in self._laws(asset))


def _children(node: Any, path: str) -> dict[str, Any]:
    if isinstance(node, tuple):
        return {f"{path}[{k}]": item for k, item in enumerate(node)}
    names = (field.name for field in dataclasses.fields(node))
    return {f"{path}.{name}".lstrip("."): getattr(node, name) for name in names}


def _flatten(node: Any, path: str) -> dict[str, float]:
    if node is None or isinstance(node, float):
        return {} if node is None else {path: node}
    parts = (_flatten(child, at) for at, child in _children(node, path).items())
    return {at: value for part in parts for at, value in part.items()}


def _rebuild(node: Any, path: str, changes: Mapping[str, float]) -> Any:
    if node is None or isinstance(node, float):
        return changes.get(path, node)
    parts = {at: _rebuild(child, at, changes) for at, child in _children(node, path).items()}
    if isinstance(node, tuple):
        return tuple(parts.values())
    try:
        return type(node)(**{at.rpartition(".")[2]: part for at, part in parts.items()})
    except (TypeError, ValueError) as error:
        raise type(error)(f"{path}.{error}".lstrip(".")) from None
