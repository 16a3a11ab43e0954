"""Autocallable notes against a plain NumPy Monte Carlo, and their cost by dates and by terms."""

import math
import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

import kouext as kx
from benchmarks.timing import best, milliseconds, table

Array = NDArray[np.float64]

_LAW = kx.DoubleExponential
MODEL = kx.KouModel(
    sigma=(0.18, 0.23),
    rho=0.6,
    rate=0.035,
    dividend_yield=(0.03, 0.015),
    jumps=[
        kx.Jumps(0.8, _LAW(0.25, 16, 9), _LAW(0.3, 14, 8)),
        kx.Jumps(0.5, _LAW(0.4, 20, 14), None),
        kx.Jumps(1.0, None, _LAW(0.45, 15, 12)),
    ],
)
SPOT, YEARS, OBSERVATIONS, DAYS = (4500, 82), 3, 12, 756
AUTOCALL = (math.inf, *[1.0] * (OBSERVATIONS - 1))
COUPON, COUPON_BARRIER, KNOCK_IN, NOTIONAL = 0.025, 0.7, 0.6, 100

STANDARD_ERROR = 1e-4  # Of the notional: ten times the default tolerance.
BATCH = 20_000  # Paths. Their arrays stay in the cache.
DEVIATIONS = 4  # A right simulation is further off once in 16,000 seeds.


def evenly(count: int) -> tuple[float, ...]:
    return tuple(YEARS * k / count for k in range(1, count + 1))


NOTE = kx.Autocallable(
    evenly(OBSERVATIONS),
    fixings=SPOT,
    autocall=AUTOCALL,
    coupon=COUPON,
    coupon_barrier=COUPON_BARRIER,
    memory=True,
    knock_in=KNOCK_IN,
    notional=NOTIONAL,
)


def price(monitoring: str | tuple[float, ...]) -> kx.Quote:
    return kx.price(MODEL, replace(NOTE, monitoring=monitoring), spot=SPOT, threads=1)


def simulate(daily: bool, paths: int, rng: np.random.Generator) -> Array:
    """What each path of NOTE pays, discounted, with its knock-in observed daily or at maturity."""
    steps = DAYS // OBSERVATIONS if daily else 1
    dt = YEARS / OBSERVATIONS / steps
    laws = [(process.asset1, process.asset2) for process in MODEL.jumps]
    covariance = np.outer(MODEL.sigma, MODEL.sigma) * [[1, MODEL.rho], [MODEL.rho, 1]]
    root = np.linalg.cholesky(covariance * dt)
    drift = MODEL.rate - np.array(MODEL.dividend_yield) - np.diag(covariance) / 2
    for process, pair in zip(MODEL.jumps, laws, strict=True):
        drift -= [process.intensity * _mean_return(law) if law else 0 for law in pair]

    logs, normals = np.zeros((2, 2, paths))
    lowest, value, missed = np.zeros((3, paths))
    running = np.ones(paths)
    for date, autocall in zip(NOTE.times, AUTOCALL, strict=True):
        for _ in range(steps):
            logs += root @ rng.standard_normal(out=normals)
            logs += dt * drift[:, None]
            for process, pair in zip(MODEL.jumps, laws, strict=True):
                _add_jumps(logs, process.intensity * dt, pair, rng)
            worst = logs.min(axis=0)
            lowest = np.minimum(lowest, worst, out=lowest) if daily else worst
        earns, calls = worst >= math.log(COUPON_BARRIER), worst >= math.log(autocall)
        missed += COUPON
        value += math.exp(-MODEL.rate * date) * running * (earns * missed + calls)
        missed *= ~earns
        running *= ~calls
    loss = (lowest <= math.log(KNOCK_IN)) * np.maximum(1 - np.exp(worst), 0)
    return NOTIONAL * (value + math.exp(-MODEL.rate * YEARS) * running * (1 - loss))


def _mean_return(law: kx.DoubleExponential) -> float:
    return law.p_up / (law.eta_up - 1) - (1 - law.p_up) / (law.eta_down + 1)


def _add_jumps(
    logs: Array,
    expected: float,
    laws: tuple[kx.DoubleExponential | None, ...],
    rng: np.random.Generator,
) -> None:
    """One count for all paths, dealt out at random, is a Poisson count for each."""
    paths = logs.shape[1]
    count = rng.poisson(expected * paths)
    owners = rng.integers(paths, size=count)
    for row, law in zip(logs, laws, strict=True):
        if law:
            means = np.where(rng.random(count) < law.p_up, 1 / law.eta_up, -1 / law.eta_down)
            np.add.at(row, owners, means * rng.standard_exponential(count))


def simulated(daily: bool) -> Array:
    return simulate(daily, BATCH, np.random.default_rng(0))


def checked_paths(daily: bool) -> float:
    """The paths that STANDARD_ERROR takes, once the simulation has agreed with the price."""
    payments, value = simulated(daily), price(evenly(DAYS) if daily else "maturity").value
    if abs(payments.mean() - value) > DEVIATIONS * payments.std() / math.sqrt(BATCH):
        raise RuntimeError(f"the simulation gives {payments.mean():.3f}, and price {value:.3f}")
    return float(payments.var()) / (STANDARD_ERROR * NOTIONAL) ** 2


def speed_ups() -> list[str]:
    contests = [
        ("At maturity", "maturity", False),
        ("Daily", evenly(DAYS), True),
        ("Continuous", "continuous", True),
    ]
    paths, rows = {daily: checked_paths(daily) for daily in (False, True)}, []
    for name, monitoring, daily in contests:
        quote = price(monitoring)
        ours, batch = best(partial(price, monitoring), partial(simulated, daily))
        rival = batch * paths[daily] / BATCH
        figures = f"{quote.value:.4f}", f"{quote.error:.1e}", milliseconds(ours)
        rows.append((name, *figures, f"{rival:.3g} s", f"{rival / ours:,.0f}×"))
    return table(("Knock-in", "Value", "`error`", "kouext", "Monte Carlo", "Speed-up"), rows)


def peak_bytes(dates: int) -> int:
    tracemalloc.start()
    price(evenly(dates))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def by_dates(few: int = 75, many: int = 750) -> list[str]:
    short, long = best(partial(price, evenly(few)), partial(price, evenly(many)))
    small, large = peak_bytes(few), peak_bytes(many)
    rows = [
        ("Time", milliseconds(short), milliseconds(long), f"{long / short:.2f}"),
        ("Peak memory", f"{small / 1e6:.2f} MB", f"{large / 1e6:.2f} MB", f"{large / small:.2f}"),
    ]
    return table(("Cost", f"{few} dates", f"{many} dates", "Ratio"), rows)


def with_terms(note: kx.Autocallable) -> kx.Autocallable:
    """The note on the same dates, with premiums, redemptions, payment dates and a spread."""
    return replace(
        note,
        autocall=(*AUTOCALL[:-1], None),
        call_premium=[0.02 * time for time in note.times],
        redemption=[(0, 1), (1, 1), (1.3, 1.45), (2, 1.45)],
        knocked_in_redemption=[(0, 0.2), (0.8, 1), (1, 1)],
        payment_times=[time + (3 + k % 3) / 365 for k, time in enumerate(note.times)],
        funding_spread=kx.Curve([1, 3], [0.005, 0.009]),
    )


def by_terms() -> list[str]:
    rows = []
    for monitoring in "maturity", "daily", "continuous":
        plain = replace(NOTE, monitoring=monitoring)
        prices = (
            partial(kx.price, MODEL, x, spot=SPOT, threads=1) for x in (plain, with_terms(plain))
        )
        bare, full, chances = best(*prices, partial(kx.outcomes, MODEL, plain, SPOT))
        ratios = f"{full / bare:.2f}", f"{chances / bare:.2f}"
        rows.append((f"`{monitoring}`", milliseconds(bare), *ratios))
    return table(("Monitoring", "Plain", "With the terms ÷ plain", "`outcomes` ÷ plain"), rows)


def run() -> list[str]:
    return [*speed_ups(), "", *by_dates(), "", *by_terms()]
