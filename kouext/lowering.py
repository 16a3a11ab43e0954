"""Lowers a model to its `Dynamics`: the constant coefficients that hold between two times."""

import dataclasses
import functools
import itertools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from kouext._checks import ROUNDING, Array
from kouext.coefficients import coefficients, intensity_paths, terms_with
from kouext.curves import Curve, just_after
from kouext.dynamics import Dynamics
from kouext.leverage import Row
from kouext.parameters import Bump, nodes, rebuild, time_dependent

# `solve` and `discretize` have no tolerance from which to choose a Lévy quadrature. They take this
# many angles, and as many nodes up to this limit as keep the jumps a year below this intensity.
_FIXED_ANGLES, _FIXED_NODES, _FIXED_INTENSITY = 24, 4, 100
_KEPT = 64  # Each cache holds this many results. A price asks for a few of them many times.


class Terms(NamedTuple):
    """The parameters of a model that may change with time, as its fields declare them."""

    by_path: Mapping[str, float | Curve]
    curves: tuple[Curve, ...]

    @classmethod
    def of(cls, model: "Model") -> "Terms":
        """Jumps of infinite activity have no intensity, so they are entered with a unit one."""
        found = time_dependent(model)
        for k, jumps in enumerate(model.jumps):
            own = {"intensity": 1.0} | time_dependent(jumps)
            found.update({f"jumps[{k}].{name}": term for name, term in own.items()})
        return cls(found, tuple(term for term in found.values() if isinstance(term, Curve)))


class Model(Protocol):
    """What is read of a `KouModel` here. That class calls this module, so it is not imported."""

    @property
    def jumps(self) -> tuple[Any, ...]: ...

    @property
    def dividends(self) -> tuple[Any, ...]: ...

    @property
    def leverage(self) -> tuple[Any, ...]: ...

    @property
    def _terms(self) -> Terms: ...

    def __hash__(self) -> int: ...


_Model = TypeVar("_Model", bound=Model)


class LevyQuadrature(NamedTuple):
    """Says which assets keep their jumps, and how finely infinite activity is approximated."""

    assets: tuple[bool, bool] = (True, True)  # An asset that does not matter has no jumps.
    # Rays along this many angles, with this many jump sizes each, stand in for infinite activity.
    # Without nodes it stays exact.
    angles: int = 0
    nodes: int = 0


EXACT = LevyQuadrature()


def fixed_quadrature(model: Model) -> LevyQuadrature:
    """The Lévy quadrature for a grid of the user's, where no tolerance is known."""
    infinite = Dynamics.of_jumps(
        source for source in dynamics_of(model, 0, 0).sources if source.intensity == math.inf
    )
    if not infinite.sources:
        return EXACT
    count = _FIXED_NODES
    while count > 1 and infinite.with_rays(_FIXED_ANGLES, count).intensity > _FIXED_INTENSITY:
        count -= 1
    return LevyQuadrature(angles=_FIXED_ANGLES, nodes=count)


def terms(model: Model) -> Mapping[str, float | Curve]:
    """Each parameter that may be a curve, by its path."""
    return model._terms.by_path


def knots(model: Model, start: float, end: float, *, idle: bool = False) -> list[float]:
    """The times strictly between two at which a curve changes, or with `idle` could change."""
    found: set[float] = set()
    for curve in model._terms.curves:
        times, values = curve.times, curve.values
        last = min(bisect_left(times, end - ROUNDING), len(times) - 1)
        places = range(bisect_right(times, start + ROUNDING), last)
        found.update(times[k] for k in places if idle or values[k] != values[k + 1])
    return sorted(found)


def leverage_knots(model: Model, assets: Iterable[bool], *, idle: bool = False) -> list[float]:
    """The times at which the leverage of these assets changes, or with `idle` could change."""
    found: set[float] = set()
    for leverage in filter(None, itertools.compress(model.leverage, assets)):
        rows = itertools.pairwise(leverage._rows)
        found.update(
            t for t, (a, b) in zip(leverage.times, rows, strict=False) if idle or a is not b
        )
    return sorted(found)


def stops(
    model: Model, maturity: float, assets: Iterable[bool], *, idle: bool = False
) -> list[float]:
    """The times before maturity at which the generator for these assets changes, as in `knots`."""
    own = (time for time in leverage_knots(model, assets, idle=idle) if time < maturity)
    return sorted({*knots(model, 0, maturity, idle=idle), *own})


def dynamics_of(
    model: Model, start: float, end: float, quadrature: LevyQuadrature = EXACT
) -> Dynamics:
    """What the model is between two times from today, or just after them if they are the same.

    Without leverage all generators commute, so the means of the rates, covariances and intensities
    are exact. With it, the two times must have none of the `stops` between them; for longer
    periods there is `frozen`.
    """
    # Without curves, all periods share one entry of the cache.
    means = _means(model, *((start, end) if model._terms.curves else (0, 0)), quadrature)
    if not (model.leverage[0] or model.leverage[1]):
        return means
    pairs = zip(model.leverage, quadrature.assets, strict=True)
    rows = tuple(x._rows[x._row_after(start)] if x and matters else None for x, matters in pairs)
    return _with_rows(means, rows)


@functools.lru_cache(maxsize=_KEPT)
def _with_rows(means: Dynamics, rows: tuple[Row | None, ...]) -> Dynamics:
    return dataclasses.replace(means, leverage=tuple(row and row.checked for row in rows))


def frozen(
    model: Model,
    maturity: float,
    read: Callable[[int, Row], float],
    quadrature: LevyQuadrature = EXACT,
) -> Dynamics:
    """Dynamics without leverage that stand in for the model until maturity, where a guess will do.

    ``read(asset, row)`` picks one value of each row. The asset's leverage is replaced by the root
    mean square of those over time.
    """
    means, factors = dynamics_of(model, 0, maturity, quadrature), [1.0, 1.0]
    for k, leverage in enumerate(model.leverage):
        if leverage and quadrature.assets[k]:
            rows = leverage._rows[
                : bisect_left(leverage.times, maturity, hi=len(leverage.times) - 1) + 1
            ]
            lengths = np.diff([0, *leverage.times[: len(rows) - 1], maturity]) if maturity else None
            squares = [read(k, row.checked) ** 2 for row in rows]
            factors[k] = math.sqrt(np.average(squares, weights=lengths))
    return means.frozen(factors) if any(means.leverage) else means


def at_spots(
    model: Model, maturity: float, spots: Array, quadrature: LevyQuadrature = EXACT
) -> Dynamics:
    """The `frozen` dynamics with the leverage that the model has amid these spots (n, 2)."""
    if not (any(model.leverage) and len(spots)):
        return dynamics_of(model, 0, maturity, quadrature)
    middle = np.median(spots, axis=0)
    return frozen(model, maturity, lambda k, row: float(row(middle[k])), quadrature)


@functools.lru_cache(maxsize=_KEPT)
def _means(model: Model, start: float, end: float, quadrature: LevyQuadrature) -> Dynamics:
    edges, named = [start, *knots(model, start, end), end], terms(model)
    pieces = [[just_after(term, time) for term in named.values()] for time in edges[:-1]]
    values = pieces[0]
    if len(pieces) > 1:
        shares = [(b - a) / (end - start) for a, b in itertools.pairwise(edges)]
        means = terms_with(_weighted(named, shares, pieces).tolist(), named)
        values = [means[path] for path in named]
    return _constant(model, tuple(values), quadrature)


@functools.lru_cache(maxsize=_KEPT)
def _constant(model: Model, values: tuple[float, ...], quadrature: LevyQuadrature) -> Dynamics:
    """The dynamics for these values of `terms`. All periods between two knots share them."""
    at = dict(zip(terms(model), values, strict=True))
    pairs = zip(model.jumps, intensity_paths(at), strict=True)
    sources = [x for jumps, path in pairs for x in jumps._sources(at[path], quadrature.assets)]
    sigma, yields = ((at[f"{name}[0]"], at[f"{name}[1]"]) for name in ("sigma", "dividend_yield"))
    dynamics = Dynamics(sigma, at["rho"], at["rate"], yields, tuple(sources))
    return dynamics.with_rays(quadrature.angles, quadrature.nodes) if quadrature.nodes else dynamics


def bumped(model: _Model, maturity: float, bumps: Iterable[Bump]) -> Iterator[_Model]:
    """For each bump, a model that gives the prices at maturity the same law as the bumped one.

    When a piece of a curve is bumped, that is the constant model with the same mean coefficients.
    Only the piece's own times change the means, so all the bumps together read the curves once.
    """
    named, ranges = terms(model), {node.path: node.range for node in nodes(model)}
    edges = np.array([0, *knots(model, 0, maturity, idle=True), maturity])
    table = np.array([[just_after(term, time) for term in named.values()] for time in edges[:-1]])
    shares, middles = np.diff(edges) / maturity, (edges[1:] + edges[:-1]) / 2
    means, places = _weighted(named, shares, table), {}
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
        change = _weighted(named, shares[own], moved) - _weighted(named, shares[own], table[own])
        if not change.any():
            yield model
            continue
        constants = {  # Rounding could take a mean just outside its range.
            path: min(max(value, ranges[path].low), ranges[path].high)
            for path, value in terms_with((means + change).tolist(), named).items()
            if path in ranges
        }
        yield rebuild(model, constants)


def _weighted(paths: Iterable[str], shares: Any, pieces: Any) -> Array:
    """The weighted sum of the coefficients of some pieces, each a row of values at the paths."""
    columns = dict(zip(paths, np.transpose(pieces), strict=True))
    sums: Array = np.einsum("p,tp->t", shares, coefficients(columns))
    return sums


def discount(model: Model, start: float, end: float) -> float:
    """What 1 at the later time is worth at the earlier."""
    return float(np.exp(dynamics_of(model, start, end).rate * (start - end)))


def check_constant(model: Model) -> None:
    for k, leverage in enumerate(model.leverage):
        if leverage and len(leverage.times) > 1:
            raise ValueError(
                f"model must be constant, but leverage[{k}] has {len(leverage.times)} rows, each "
                "with its own operators; give it one row. `solve` takes the model as it is"
            )
    curves = {
        node.path: node.value.values[0] for node in nodes(model) if isinstance(node.value, Curve)
    }
    if changes := curves | ({"dividends": ((), ())} if any(model.dividends) else {}):
        raise ValueError(
            f"model must be constant, but it has {', '.join(changes)} that depend on time. Each "
            f"period has its own operators: the first is that of model.replace({changes}). "
            "`solve` takes the model as it is"
        )
