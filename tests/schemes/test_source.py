"""Which schemes may be given a source."""

from dataclasses import dataclass

import numpy as np
import pytest

import kouext as kx
from kouext import schemes
from kouext.schemes import names
from kouext.schemes.protocol import check_takes_source
from tests.reference import MODEL, SCHEMES


@dataclass(frozen=True)
class Euler(schemes.Scheme):
    """Backward Euler, with explicit jumps."""

    weight: object = lambda dt: dt  # of the source
    order = 1

    def bind(self, system, dt, work):
        solve = work.resolvent(system.diffusion, dt, "direct")

        def step(state, out):
            source = 0 if state.source is None else state.source
            solve.apply(state.values + dt * state.jump + self.weight(dt) * source, out=out)

        return step


@dataclass(frozen=True)
class BDF2(schemes.Scheme):
    """The two-step backward differentiation formula, with extrapolated jumps."""

    weight: object = lambda dt: 2 * dt / 3  # of the source
    starter: object = Euler()
    order = 2
    history = ("values", "jump")

    def bind(self, system, dt, work):
        solve = work.resolvent(system.diffusion, 2 * dt / 3, "direct")

        def step(state, out):
            source = 0 if state.source is None else state.source
            past = (4 * state.values - state.old_values) / 3
            jumps = 2 * dt / 3 * (2 * state.jump - state.old_jump)
            solve.apply(past + jumps + self.weight(dt) * source, out=out)

        return step


@pytest.mark.parametrize("scheme", [*map(names.resolve, SCHEMES), Euler(), BDF2()])
def test_a_consistent_scheme_is_accepted_and_integrates_a_source(scheme):
    check_takes_source(scheme)
    march, idle = schemes.loop.March(scheme, (1,)), kx.System(*[[[0.0]]] * 4)
    result = march.run(idle, np.ones(1), [0.14] * 5, source=np.full(1, 3.0))
    assert result.item() == pytest.approx(3.1)


@pytest.mark.parametrize(
    ("scheme", "culprit"),
    [
        (Euler(lambda dt: 0), "Euler"),
        (Euler(lambda dt: 1), "Euler"),
        (Euler(lambda dt: -dt), "Euler"),
        (Euler(lambda dt: np.nan), "Euler"),
        (BDF2(lambda dt: 0), "BDF2"),
        (BDF2(lambda dt: dt), "BDF2"),
        (BDF2(starter=Euler(lambda dt: 2 * dt / 3)), "Euler"),
    ],
)
def test_a_source_that_is_ignored_or_misweighed_is_refused(scheme, culprit):
    message = f"step of {culprit}.*American exercise and a rebate at the hit act through state.sou"
    with pytest.raises(ValueError, match=message):
        check_takes_source(scheme)


def test_bdf2_converges_to_the_american_value_at_second_order():
    grid = kx.Grid.around_strike((30, 37), 100, 1000)
    near = np.ix_(grid.s1 < 200, grid.s2 < 200)

    def american(scheme, steps):
        return kx.solve(
            MODEL, kx.Put(100), 0.5, grid=grid, steps=steps, scheme=scheme, exercise="american"
        ).values[near]

    limit = american("mcs2", 2000)
    coarse, fine = (np.abs(american(BDF2(), steps) - limit).max() for steps in (40, 160))
    assert fine < 3e-4
    assert 12 < coarse / fine < 20
