"""The parameters that a fit may move: their curves, their limits and their coordinates."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kouext import _checks as check
from kouext._checks import ROUNDING, Array
from kouext.calibration.observed import Observed
from kouext.calibration.quotes import CARRY
from kouext.contracts import lower
from kouext.curves import Curve
from kouext.model import Jumps, KouModel
from kouext.parameters import Node, above, holds, leaves, rebuild, under


class Limits(NamedTuple):
    low: float = -math.inf
    high: float = math.inf
    typical: float | None = None  # It gives a second start, in case the user's is poor.


# These limits narrow the ranges that the model declares. They keep a fitted model where the PIDE is
# quick: with some diffusion in every direction, not too many jumps, and tails that end. A start
# beyond them widens them, and a parameter that is not listed has its whole range.
_LIMITS = {
    "sigma": Limits(0.05, typical=0.15),
    "rho": Limits(-0.98, 0.98),
    "jumps.rho": Limits(-0.98, 0.98),
    "jumps.intensity": Limits(high=50, typical=1),
    "jumps.p_up": Limits(typical=0.3),
    "jumps.eta_up": Limits(1.5, 100, 15),
    "jumps.eta_down": Limits(0.5, 100, 8),
    "jumps.sigma": Limits(0.01, typical=0.15),
    "jumps.theta": Limits(typical=-0.15),
    "jumps.nu": Limits(0.001, 20, 0.3),
    "jumps.C": Limits(high=1000, typical=0.5),
    "jumps.G": Limits(0.5, 100, 6),
    "jumps.M": Limits(1.5, 100, 15),
    "jumps.Y": Limits(high=1.9, typical=0.5),
}
_SHIFT = 0.1  # An intensity or a dividend moves by factors above this, and can still reach 0.


class Unknowns:
    """Some of a model's parameters as a vector u, in which a step of 1 is large for each.

    One without an upper end moves by factors, which also straightens the valley along which more
    jumps trade for smaller ones. The others are their own coordinates.
    """

    def __init__(self, start: KouModel, paths: Iterable[str]) -> None:
        wanted = set(paths)
        own = [leaf for leaf in leaves(start) if leaf.path in wanted]
        self.paths = [leaf.path for leaf in own]
        self._logs = np.array([leaf.range.high == math.inf for leaf in own], bool)
        self._origin = np.array([x.range.low - _SHIFT * (not x.range.open) for x in own])
        limits = np.array([_limits(leaf) for leaf in own], float).reshape(-1, 3)
        self._low, self._high, self.typical = limits.T
        self.bounds = self._coordinates(self._low), self._coordinates(self._high)

    def of(self, model: KouModel) -> Array:
        values = model.parameters()
        return self._coordinates(np.array([values[path] for path in self.paths]))

    def model(self, base: KouModel, u: Array) -> KouModel:
        values = np.where(self._logs, self._origin + self.scales(u), u)
        values = np.select(
            [u <= self.bounds[0], u >= self.bounds[1]], [self._low, self._high], values
        )
        values = values.clip(self._low, self._high)
        model: KouModel = rebuild(base, dict(zip(self.paths, values.tolist(), strict=True)))
        return model

    def scales(self, u: Array) -> Array:
        """The derivative of each parameter in its coordinate."""
        return np.exp(u * self._logs)

    def _coordinates(self, values: Array) -> Array:
        return np.log(values - self._origin, out=values.copy(), where=self._logs)


def within_limits(model: KouModel, paths: Iterable[str]) -> KouModel:
    """The model with these parameters brought to where the PIDE is quick."""
    values = model.parameters()
    return model.replace({x: float(np.clip(values[x], *_usual(x)[:2])) for x in paths})


def _usual(path: str) -> Limits:
    return _LIMITS.get(re.sub(r"\[\d+\]|\.asset\d", "", path), Limits())


def _limits(leaf: Node) -> tuple[float, float, float]:
    limits = _usual(leaf.path)
    low, high = max(limits.low, leaf.range.low), min(limits.high, leaf.range.high)
    return min(low, leaf.value), max(high, leaf.value), limits.typical or leaf.value


def prepare(
    model: KouModel, observed: Sequence[Observed], free: Any, curves: Any
) -> tuple[KouModel, list[str]]:
    """The start with its new curves, and the paths of its free parameters."""
    free = None if free is None else names("free", free)
    for name in names("curves", curves):
        check.choice("curves", name, ("sigma", "intensity"))
        changes = {
            path: _curve(term, _knots(observed, assets))
            for path, term, assets in _terms(model, name)
            if free is None or any(_frees(other, path, term) for other in free)
        }
        if not changes:
            raise ValueError(
                f"curves names {name!r}, but the model has no {name} that is free as a whole; add "
                "it to free, or leave it out of curves"
            )
        model = model.replace(changes)
    paths = list(model.parameters())
    if free is None:
        return model, [path for path in paths if not path.startswith((*CARRY, "leverage"))]
    known = {whole for path in paths for whole in (path, *above(path))}
    for path in free:
        if path not in known:
            raise ValueError(check.unknown("parameter", path, paths))
    return model, [leaf.path for leaf in under(model, free)]


def names(name: str, given: Any) -> list[str]:
    names = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if not all(isinstance(each, str) for each in names):
        raise TypeError(f"{name} must hold names, as in ['sigma'], got {given!r}")
    return names


def _frees(free: str, path: str, term: float | Curve) -> bool:
    """Whether the term may get new knots. They would change the fixed pieces of an old curve."""
    return holds(free, path) or (holds(path, free) and not isinstance(term, Curve))


def _terms(model: KouModel, name: str) -> list[tuple[str, float | Curve, list[int]]]:
    """The path and value of each term of this name, and the assets that it moves."""
    if name == "sigma":
        return [(f"sigma[{k}]", sigma, [k]) for k, sigma in enumerate(model.sigma)]
    return [
        (f"jumps[{k}].intensity", jumps.intensity, [a for a in (0, 1) if jumps.laws[a]])
        for k, jumps in enumerate(model.jumps)
        if isinstance(jumps, Jumps)
    ]


def _knots(observed: Sequence[Observed], assets: list[int]) -> Array:
    """The maturities quoted for each asset alone, or else for both together."""
    quoted: dict[tuple[int, ...], set[float]] = {}
    for quote in (quote for quote in observed if quote.weight):
        claims = lower(quote.payoff, quote.maturity, quote.exercise).claims
        used = tuple(k for k in (0, 1) if any(claim.assets[k] for claim in claims))
        quoted.setdefault(used, set()).add(quote.maturity)
    times = np.unique([t for k in assets for t in quoted.get((k,), quoted.get((0, 1), ()))])
    return times[np.diff(times, prepend=0) > ROUNDING]


def _curve(term: float | Curve, times: Array) -> float | Curve:
    """The term with these knots. Each piece starts from the value that the term has at its end."""
    if not len(times):
        return term
    old = term if isinstance(term, Curve) else Curve([1], [term])
    return Curve(times, np.take(old.values, np.searchsorted(old.times[:-1], times - ROUNDING)))
