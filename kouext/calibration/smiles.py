"""European puts and calls on one asset by one Fourier strip, with their derivatives.

The log of a moment of the price over its forward is a sum of amounts times exponents:

    ∫ sigma² dt · z (z - 1) / 2  +  Σ ∫ intensity dt · psi(z)

with one psi for each of the model's jumps. Only the amounts depend on the maturity, so all
maturities share the exponents, and the derivative in a sigma or an intensity is one term. For
another parameter, the one psi that it belongs to is differenced.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from kouext import lowering
from kouext._checks import Array
from kouext.coefficients import intensity_paths
from kouext.curves import Curve
from kouext.fourier.strip import Complex, Strip
from kouext.model import KouModel
from kouext.parameters import Node, leaves, rebuild

_TOLERANCE = 1e-12  # It is a share of the larger of forward and strike.
_ZERO_POWER = np.zeros(1)  # The other asset enters each moment with the power 0.
_STEP = 1e-5  # With this relative step, a second-order difference has about ten digits.


class Smiles:
    """Options on one asset under a model. `rows` holds each one's place in `maturities`."""

    def __init__(
        self,
        model: KouModel,
        asset: int,
        maturities: Array,
        rows: Any,
        forward: Array,
        strike: Array,
    ) -> None:
        self._asset, self._jumps, self._rows = asset, model.jumps, rows
        # For each piece of sigma or an intensity: its term, and the derivative of that amount.
        self._linear: dict[str, tuple[int, Array]] = {}
        self._amounts = np.zeros((1 + len(model.jumps), len(maturities)))
        for path, sigma, time in _pieces(f"sigma[{asset}]", model.sigma[asset], maturities):
            self._amounts[0] += sigma**2 * time
            self._linear[path] = 0, 2 * sigma * time
        named = lowering.terms(model)
        for k, whole in enumerate(intensity_paths(named)):
            for path, intensity, time in _pieces(whole, named[whole], maturities):
                self._amounts[1 + k] += intensity * time
                self._linear[path] = 1 + k, time
        self._strip = Strip(self._log_moments, forward, strike, _TOLERANCE, rows=rows)
        self.time_values = np.minimum(forward, strike) + self._strip.integrals()

    def sensitivities(self, paths: list[str]) -> Array:
        """The derivatives of `time_values`, (options, paths), with the forwards fixed."""
        z, terms = self._strip.z, dict(self._linear)
        exponents, psi = list(self._exponents), functools.partial(self._psi, z=z)
        other = 1 - self._asset  # Its law, and its half of a pair, do not move this asset.
        for k, jumps in enumerate(self._jumps):
            for leaf in leaves(jumps):
                path = f"jumps[{k}].{leaf.path}"
                foreign = leaf.path.startswith(f"asset{other + 1}") or path.endswith(f"[{other}]")
                if path in paths and path not in terms and not foreign:
                    step = _STEP * (leaf.value if leaf.range.open else 1)
                    terms[path] = len(exponents), self._amounts[1 + k]
                    exponents.append(derivative(psi, jumps, leaf, step, exponents[1 + k]))
        integrals = self._strip.integrals(np.array(exponents))
        derivatives = np.zeros((len(self._rows), len(paths)))
        for column, path in enumerate(paths):
            if path in terms:
                term, amounts = terms[path]
                derivatives[:, column] = amounts[self._rows] * integrals[term]
        return derivatives

    def _log_moments(self, z: Complex) -> Complex:
        # The strip's last call is at its own nodes, so the exponents are kept for `sensitivities`.
        self._exponents = [z * (z - 1) / 2, *(self._psi(jumps, z) for jumps in self._jumps)]
        return self._amounts.T @ np.array(self._exponents)

    def _psi(self, jumps: Any, z: Complex) -> Complex:
        """The exponent of one year at unit intensity, with the drift that compensates it."""
        asset, total = self._asset, 0 * z
        pair = (_ZERO_POWER, z) if asset else (z, _ZERO_POWER)
        for source in jumps._sources(1.0, (asset == 0, asset == 1)):
            total += source.exponent(*pair, ..., ...) - source.compensators[asset] * z
        return total


def _pieces(path: str, term: float | Curve, maturities: Array) -> list[tuple[str, float, Array]]:
    """The path and value of each piece, and how long it holds before each maturity."""
    if not isinstance(term, Curve):
        return [(path, term, maturities)]
    times = np.diff(np.minimum.outer([0, *term.times[:-1], np.inf], maturities), axis=0)
    return [(f"{path}[{k}]", value, times[k]) for k, value in enumerate(term.values)]


def derivative(function: Callable[[Any], Any], terms: Any, leaf: Node, step: float, at: Any) -> Any:
    """The derivative of a function of some terms in one parameter, where its value is `at`.

    The difference is one-sided, since the other side may be out of range or have no finite forward.
    """
    for h in step, -step:
        try:
            near, far = (rebuild(terms, {leaf.path: leaf.value + n * h}) for n in (1, 2))
        except ValueError:
            continue
        return (4 * (function(near) - at) - (function(far) - at)) / (2 * h)
    return 0 * at  # It cannot move alone, as the theta of an asset whose sigma is 0.
