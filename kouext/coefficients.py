"""How a model's parameters make the coefficients of its generator.

The generator is a sum of a few fixed operators, each times a coefficient:

    A = -r + Σ (r - q) s ∂ + Σ σ² s² ∂² / 2 + ρ σ1 σ2 s1 s2 ∂1 ∂2 + Σ λ G,

where G is the generator of one entry of `jumps`, compensated and with an intensity of 1.
`lowering` averages the coefficients over a period, and `pide.exposures` differentiates them. Both
go through `coefficients`, so a new parameter of the diffusion enters there and in its inverse.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from kouext._checks import Array
from kouext.dynamics import diffusion

# The places of the coefficients of 1, s ∂, s² ∂² / 2 and s1 s2 ∂1 ∂2. The intensities follow.
DISCOUNT, DRIFT1, DRIFT2, VARIANCE1, VARIANCE2, COVARIANCE, INTENSITIES = range(7)
_COMPLEX_STEP = 2.0**-100  # It is a power of two, so dividing by it adds no rounding.


def coefficients(terms: Mapping[str, Any]) -> list[Any]:
    """The coefficients for the parameters at these paths, which may be numbers or arrays."""
    rate, sigma1, sigma2 = terms["rate"], terms["sigma[0]"], terms["sigma[1]"]
    return [
        -rate,
        rate - terms["dividend_yield[0]"],
        rate - terms["dividend_yield[1]"],
        sigma1 * sigma1,
        sigma2 * sigma2,
        terms["rho"] * sigma1 * sigma2,
        *(terms[path] for path in intensity_paths(terms)),
    ]


def terms_with(given: Sequence[float], paths: Iterable[str]) -> dict[str, float]:
    """The inverse of `coefficients`: the parameters at a model's paths that give these."""
    rate = 0.0 - given[DISCOUNT]
    sigma, rho = diffusion.with_covariance(given[VARIANCE1], given[VARIANCE2], given[COVARIANCE])
    return {
        "rate": rate,
        "dividend_yield[0]": rate - given[DRIFT1],
        "dividend_yield[1]": rate - given[DRIFT2],
        "sigma[0]": sigma[0],
        "sigma[1]": sigma[1],
        "rho": rho,
    } | dict(zip(intensity_paths(paths), given[INTENSITIES:], strict=True))


def chain_rule(terms: Mapping[str, Any], path: str, gradient: Sequence[Array]) -> Array:
    """A value's derivative in one parameter, given its derivative in each coefficient.

    `coefficients` is differentiated by a complex step, which is exact to rounding. Those that
    stay real do not depend on the parameter.
    """
    moved = coefficients({**terms, path: terms[path] + 1j * _COMPLEX_STEP})
    pairs = zip(moved, gradient, strict=True)
    return np.asarray(sum(x.imag / _COMPLEX_STEP * row for x, row in pairs if np.iscomplexobj(x)))


def intensity_paths(paths: Iterable[str]) -> list[str]:
    """Those of the paths that are intensities, in the order of the model's `jumps`."""
    return [path for path in paths if path.endswith(".intensity")]
