"""European puts and calls on one asset by one Fourier strip, with their derivatives.

The log of a moment of the price over its forward is a sum of amounts times exponents:

    ∫ sigma² dt · z (z - 1) / 2  +  Σ ∫ intensity dt · psi(z)

with one psi for each of the model's jumps. Only the amounts depend on the maturity, so all
maturities share the exponents, and the derivative in a sigma or an intensity is one term. Kou's
psi has plain derivatives in its law. Any other is differenced in its own parameters.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from kouext import lowering
from kouext._checks import Array
from kouext.coefficients import intensity_paths
from kouext.curves import Curve
from kouext.dynamics import Law
from kouext.fourier.strip import ZERO_POWER, Complex, Strip
from kouext.model import Jumps, KouModel
from kouext.parameters import Node, leaves, rebuild

_TOLERANCE = 1e-12  # It is a share of the larger of forward and strike.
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
        terms, exponents = dict(self._linear), list(self._exponents)
        for k in range(len(self._jumps)):
            for path, slope in self._slopes(k, set(paths) - set(terms)):
                terms[path] = len(exponents), self._amounts[1 + k]
                exponents.append(slope)
        integrals = self._strip.integrals(np.array(exponents))
        derivatives = np.zeros((len(self._rows), len(paths)))
        for column, path in enumerate(paths):
            if path in terms:
                term, amounts = terms[path]
                derivatives[:, column] = amounts[self._rows] * integrals[term]
        return derivatives

    def _slopes(self, k: int, paths: set[str]) -> Iterator[tuple[str, Complex]]:
        """The derivatives of the k-th psi in those of the paths that move it."""
        jumps, z, asset = self._jumps[k], self._strip.z, self._asset
        if isinstance(jumps, Jumps):
            if given := jumps.laws[asset]:
                law = Law(**vars(given))
                for name, slope, at_one in zip(law._fields, *map(law.slopes, (z, 1)), strict=True):
                    if (path := f"jumps[{k}].asset{asset + 1}.{name}") in paths:
                        yield path, slope - at_one * z
            return
        psi = functools.partial(self._psi, z=z)
        for leaf in leaves(jumps):
            path = f"jumps[{k}].{leaf.path}"
            if path in paths and not path.endswith(f"[{1 - asset}]"):  # That is the other asset's.
                step = _STEP * (leaf.value if leaf.range.open else 1)
                yield path, derivative(psi, jumps, leaf, step, self._exponents[1 + k])

    def _log_moments(self, z: Complex) -> Complex:
        # The strip's last call is at its own nodes, so the exponents are kept for `sensitivities`.
        self._exponents = [z * (z - 1) / 2, *(self._psi(jumps, z) for jumps in self._jumps)]
        return self._amounts.T @ np.array(self._exponents)

    def _psi(self, jumps: Any, z: Complex) -> Complex:
        """The exponent of one year at unit intensity, with the drift that compensates it."""
        asset, total = self._asset, 0 * z
        pair = (ZERO_POWER, z) if asset else (z, ZERO_POWER)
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
