"""The transpose of an American's projection, against its formulas."""

import numpy as np
import pytest

from kouext._kernels import absorption
from tests.reference import assert_close

SHAPES = [(1, 1), (2, 2), (3, 17), (9, 8), (33, 2)]


def strided(rng, count, shape):
    return rng.standard_normal((count, shape[0], 2 * shape[1]))[..., ::2]


@pytest.mark.parametrize("shape", SHAPES)
def test_the_rate_is_how_fast_the_multiplier_falls_as_the_gain_rises(shape):
    rng = np.random.default_rng(shape)
    payoff, (loss, softness) = strided(rng, 1, shape)[0], np.exp(strided(rng, 2, shape))
    held = rng.choice([0, 0.2, 0.7, 1], shape)  # This share of each cell is not exercised.
    gain, multiplier = loss * softness * held**2, loss / 2 * (1 - held) ** 2
    with np.errstate(divide="ignore"):
        right = loss * (1 - held) / (2 * loss * softness * held)
    found = absorption.rates(payoff + gain, payoff, multiplier, softness)
    np.testing.assert_allclose(found, right, rtol=1e-10)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("final", [False, True])
def test_absorbing_is_an_implicit_step_of_decay(shape, final):
    rng, d = np.random.default_rng(shape), 0.7
    worth, trial, given, out, multiplier, guess = strided(rng, 6, shape)
    multiplier *= rng.integers(0, 2, shape)
    rate, old = rng.choice([0, 0.5, 30, np.inf], shape), multiplier.copy()
    free = worth + trial - d * given
    absorption.absorb(worth, trial, given, d, rate, out, multiplier, guess if final else None)
    kept = free / (1 + d * rate)
    assert_close(out + (0 if final else worth), kept, 1e-12)
    assert_close(free + d * multiplier, kept, 1e-12)
    if final:
        trend = np.where(old == 0, multiplier, (2 * multiplier - old) * (rate > 0))
        np.testing.assert_allclose(guess, trend, atol=1e-12)


@pytest.mark.parametrize("odd", range(7))
def test_fields_of_two_shapes_are_refused(odd):
    fields = [np.zeros((4, 3) if k == odd else (3, 4)) for k in range(7)]
    with pytest.raises(ValueError, match="one shape"):
        absorption.absorb(*fields[:3], 1.0, *fields[3:])
    with pytest.raises(ValueError, match="one shape"):
        absorption.rates(*fields[max(odd - 3, 0) :][:4])
