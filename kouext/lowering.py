"""From the terms of a model to its `Dynamics` between two times."""

import functools
import itertools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kouext._checks import ROUNDING, Array
from kouext.curves import Curve, just_after
from kouext.dynamics import Dynamics, diffusion
from kouext.parameters import Bump, nodes, rebuild

if TYPE_CHECKING:
    from kouext.model import KouModel


# `solve` and `discretize` take the most nodes up to this that keep the jumps a year below that.
_FIXED_ANGLES, _FIXED_NODES, _FIXED_INTENSITY = 24, 4, 100
_KEPT = 64  # Results in the cache. A price asks for a few of them many times.


class LevyQuadrature(NamedTuple):
    """How much of a model is kept."""

    assets: tuple[bool, bool] = (True, True)  # An asset that does not matter does not jump.
    # Of the rays that stand in for infinite activity. Without nodes, it stays exact.
    angles: int = 0
    nodes: int = 0


EXACT = LevyQuadrature()


def fixed_quadrature(model: "KouModel") -> LevyQuadrature:
    """The one for a grid of the user's, where no tolerance is known."""
    infinite = Dynamics.of_jumps(
        source for source in dynamics_of(model, 0, 0).sources if source.intensity == math.inf
    )
    if not infinite.sources:
        return EXACT
    count = _FIXED_NODES
    while count > 1 and infinite.with_rays(_FIXED_ANGLES, count).intensity > _FIXED_INTENSITY:
        count -= 1
    return LevyQuadrature(angles=_FIXED_ANGLES, nodes=count)


def terms(model: "KouModel") -> dict[str, Any]:
    """All that may be a curve, by its path. Jumps of infinite activity count as one unit."""
    (sigma1, sigma2), (yield1, yield2) = model.sigma, model.dividend_yield
    return {
        "sigma[0]": sigma1,
        "sigma[1]": sigma2,
        "rho": model.rho,
        "rate": model.rate,
        "dividend_yield[0]": yield1,
        "dividend_yield[1]": yield2,
    } | {f"jumps[{k}].intensity": getattr(x, "intensity", 1.0) for k, x in enumerate(model.jumps)}


def _curves(model: "KouModel") -> list[Curve]:
    return [term for term in terms(model).values() if isinstance(term, Curve)]


def knots(model: "KouModel", start: float, end: float, *, idle: bool = False) -> list[float]:
    """The times strictly between two at which a curve changes, or with `idle` could change."""
    found: set[float] = set()
    for curve in _curves(model):
        times, values = curve.times, curve.values
        last = min(bisect_left(times, end - ROUNDING), len(times) - 1)
        places = range(bisect_right(times, start + ROUNDING), last)
        found.update(times[k] for k in places if idle or values[k] != values[k + 1])
    return sorted(found)


def dynamics_of(
    model: "KouModel", start: float, end: float, quadrature: LevyQuadrature = EXACT
) -> Dynamics:
    """What the model is between two times from today, or just after them if they are the same.

    All generators commute, so the means of the rates, covariances and intensities are exact.
    """
    return (
        _means(model, start, end, quadrature) if _curves(model) else _means(model, 0, 0, quadrature)
    )


@functools.lru_cache(maxsize=_KEPT)
def _means(model: "KouModel", start: float, end: float, quadrature: LevyQuadrature) -> Dynamics:
    edges, own = [start, *knots(model, start, end), end], terms(model).values()
    pieces = [[just_after(term, time) for term in own] for time in edges[:-1]]
    sigma1, sigma2, rho, *linear = pieces[0]
    if len(pieces) > 1:
        shares = [(b - a) / (end - start) for a, b in itertools.pairwise(edges)]
        sigma1, sigma2, rho, *linear = _constants(_weighted(shares, pieces))
    rate, yield1, yield2, *intensities = linear
    pairs = zip(model.jumps, intensities, strict=True)
    sources = [
        source for jumps, mean in pairs for source in jumps._sources(mean, quadrature.assets)
    ]
    dynamics = Dynamics((sigma1, sigma2), rho, rate, (yield1, yield2), tuple(sources))
    return dynamics.with_rays(quadrature.angles, quadrature.nodes) if quadrature.nodes else dynamics


def bumped(model: "KouModel", maturity: float, bumps: Iterable[Bump]) -> Iterator["KouModel"]:
    """For each bump, a model with the bumped one's law of the prices at maturity.

    For a piece of a curve it holds the means as constants. Only the piece's own times change
    them, so all the pieces together read the curves once.
    """
    named, ranges = terms(model), {node.path: node.range for node in nodes(model)}
    edges = np.array([0, *knots(model, 0, maturity, idle=True), maturity])
    table = np.array([[just_after(term, time) for term in named.values()] for time in edges[:-1]])
    shares, middles = np.diff(edges) / maturity, (edges[1:] + edges[:-1]) / 2
    means, places = _weighted(shares, table), {}
    for column, (path, term) in enumerate(named.items()):
        if isinstance(term, Curve):
            ends = np.searchsorted(middles, [0, *term.times[:-1], math.inf]).tolist()
            for k, rows in enumerate(itertools.pairwise(ends)):
                places[f"{path}[{k}]"] = slice(*rows), column
    for bump in bumps:
        if bump.path not in places:
            yield bump.of(model)
            continue
        own, column = places[bump.path]
        moved = table[own].copy()
        moved[:, column] += bump.step
        change = _weighted(shares[own], moved) - _weighted(shares[own], table[own])
        if not change.any():
            yield model
            continue
        constants = {
            path: min(max(value, ranges[path].low), ranges[path].high)  # Against rounding.
            for path, value in zip(named, _constants(means + change), strict=True)
            if path in ranges
        }
        yield rebuild(model, constants)


def _weighted(shares: Any, pieces: Any) -> Array:
    """The sums over rows of `terms`, with the variances and the covariance for sigma and rho."""
    s1, s2, rho, *linear = np.transpose(pieces)
    sums: Array = np.einsum("p,tp->t", shares, [s1 * s1, s2 * s2, rho * s1 * s2, *linear])
    return sums


def _constants(means: Array) -> list[float]:
    """The `terms` that have these means."""
    variance1, variance2, covariance, *linear = means.tolist()
    sigma, rho = diffusion.with_covariance(variance1, variance2, covariance)
    return [*sigma, rho, *linear]


def discount(model: "KouModel", start: float, end: float) -> float:
    """What 1 at the later time is worth at the earlier."""
    return float(np.exp(dynamics_of(model, start, end).rate * (start - end)))


def check_constant(model: "KouModel") -> None:
    curves = {
        node.path: node.value.values[0] for node in nodes(model) if isinstance(node.value, Curve)
    }
    if changes := curves | ({"dividends": ((), ())} if any(model.dividends) else {}):
        raise ValueError(
            f"model must be constant, but it has {', '.join(changes)} that depend on time. Each "
            f"period has its own operators: the first is that of model.replace({changes}). "
            "`solve` takes the model as it is"
        )
