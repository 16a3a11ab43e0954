"""Jumps of infinite activity. They go in a model's `jumps`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from kouext import _checks as check
from kouext.dynamics import UP, Source, Subordinated, TemperedStable
from kouext.parameters import Range, within

_VOLATILITY, _DRIFT, _CORRELATION = Range(0, 10), Range(-10, 10), Range(-1, 1)
_POSITIVE, _FINENESS, _LOADING = Range(0, open=True), Range(0, 2), Range(-100, 100)


@dataclass(frozen=True, init=False)
class _TimeChanged:
    sigma: tuple[float, float] = within(_VOLATILITY)
    theta: tuple[float, float] = within(_DRIFT)
    rho: float = within(_CORRELATION)
    nu: float = within(_POSITIVE)

    _alpha: ClassVar[float]

    def __init__(
        self, sigma: Sequence[float], theta: Sequence[float], rho: float, nu: float
    ) -> None:
        vars(self).update(
            sigma=check.pair("sigma", sigma, _VOLATILITY.check),
            theta=check.pair("theta", theta, _DRIFT.check),
            rho=_CORRELATION.check("rho", rho),
            nu=_POSITIVE.check("nu", nu),
        )
        for k in (0, 1):
            if self.theta[k] and not self.sigma[k]:
                raise ValueError(
                    f"sigma[{k}] must be positive, since theta[{k}] is not 0; only an asset that "
                    "does not move may have a singular covariance"
                )
        if all(self.sigma) and abs(self.rho) == 1:
            raise ValueError(
                f"rho must lie strictly between -1 and 1, got {self.rho:g}, which makes the "
                "covariance of the jumps singular"
            )
        _check_forwards(self._sources(0, (True, True)), "lower nu, or that asset's theta or sigma")

    def _sources(self, intensity: float, assets: tuple[bool, bool]) -> list[Source]:
        (s1, s2), (t1, t2), (first, second) = self.sigma, self.theta, assets
        sigma, theta = (s1 * first, s2 * second), (t1 * first, t2 * second)
        return [Subordinated(sigma, theta, self.rho, self.nu, self._alpha)] if any(sigma) else []


@dataclass(frozen=True, init=False)
class VarianceGamma(_TimeChanged):
    """A Brownian motion of both log prices, time-changed by one gamma process.

    Parameters
    ----------
    sigma, theta
        Its volatility and drift for each asset. An asset whose two are 0 does not move.
    rho
        Its correlation.
    nu
        The variance of the gamma process after a year, when its mean is 1.
    """

    _alpha = 0.0


@dataclass(frozen=True, init=False)
class NormalInverseGaussian(_TimeChanged):
    """As `VarianceGamma`, but time-changed by an inverse Gaussian process."""

    _alpha = 0.5


@dataclass(frozen=True, init=False)
class CGMY:
    """One process X, with the Lévy density C exp(-M x) / x**(1 + Y) upward, and G for M downward.

    Parameters
    ----------
    Y
        In [0, 2). The larger it is, the more the small jumps matter.
    loadings
        The two log prices move by these multiples of X.
    """

    C: float = within(Range(0))
    G: float = within(_POSITIVE)
    M: float = within(_POSITIVE)
    Y: float = within(_FINENESS)
    loadings: tuple[float, float] = within(_LOADING)

    def __init__(
        self, C: float, G: float, M: float, Y: float, *, loadings: Sequence[float] = (1, 0)
    ) -> None:
        if not 0 <= check.number("Y", Y) < _FINENESS.high:
            raise ValueError(f"Y must be at least 0 and below 2, got {Y:g}")
        vars(self).update(
            C=check.nonnegative("C", C),
            G=_POSITIVE.check("G", G),
            M=_POSITIVE.check("M", M),
            Y=float(Y),
            loadings=check.pair("loadings", loadings, _LOADING.check),
        )
        remedy = (
            "M must exceed each positive loading, and G the absolute value of each negative one"
        )
        _check_forwards(self._sources(0, (True, True)), remedy)

    def _sources(self, intensity: float, assets: tuple[bool, bool]) -> list[Source]:
        loadings = self.loadings[0] * assets[0], self.loadings[1] * assets[1]
        moves = self.C and any(loadings)
        return [TemperedStable(self.C, self.G, self.M, self.Y, loadings)] if moves else []


def _check_forwards(sources: list[Source], remedy: str) -> None:
    for source in sources:
        for k in (0, 1):
            if source.pole(k, UP) <= 1:
                raise ValueError(f"asset{k + 1} has no finite forward under these jumps; {remedy}")
