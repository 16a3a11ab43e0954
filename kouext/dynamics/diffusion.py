"""Two correlated Brownian motions."""

import math

import numpy as np

from kouext._checks import Array


def root(sigma: tuple[float, float], rho: float) -> Array:
    """A matrix whose product with its transpose is their covariance."""
    sigma1, sigma2 = sigma
    return np.array([[sigma1, 0], [rho * sigma2, math.sqrt(1 - rho * rho) * sigma2]])


def with_covariance(
    variance1: float, variance2: float, between: float
) -> tuple[tuple[float, float], float]:
    """Their volatilities and correlation, kept within their ranges against rounding."""
    sigma1, sigma2 = math.sqrt(max(variance1, 0)), math.sqrt(max(variance2, 0))
    rho = min(max(between / (sigma1 * sigma2), -1.0), 1.0) if sigma1 and sigma2 else 0.0
    return (sigma1, sigma2), rho
