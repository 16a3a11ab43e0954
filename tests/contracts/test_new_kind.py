"""A new kind of contract is not taken for a European option on its payoff."""

from dataclasses import dataclass

import pytest

import kouext as kx
from kouext.contracts.contract import Contract, lower
from tests.models import JUMPY

PUT, SPOT = kx.Put(100), (100, 95)


@dataclass(frozen=True)
class Early:
    """It pays a put halfway to maturity."""


@lower.register
def _(payoff: Early, maturity, exercise):
    early = lower(PUT, maturity / 2, exercise)
    return Contract(maturity, exercise, early.legs, early.claims)


def test_fourier_refuses_it():
    with pytest.raises(ValueError, match="[Ff]ourier.*barriers or notes"):
        kx.price(JUMPY, Early(), 1, SPOT, method="fourier")


def test_the_automatic_method_follows_its_timeline():
    quote = kx.price(JUMPY, Early(), 1, SPOT, method="auto", tol=1e-2)
    exact = kx.price(JUMPY, PUT, 0.5, SPOT, method="fourier")
    assert abs(quote.value - exact.value) <= quote.error
