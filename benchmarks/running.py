"""How often `price` meets its own error on running notes under fitted models.

Each note is priced again at a far tighter tolerance, and some of them by Monte Carlo.
"""

import argparse
import datetime
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import kouext as kx
from benchmarks.timing import milliseconds, table
from tests.reference.accuracy import Random, measure

_TIGHTER = 20  # The second price has a tolerance that is so many times smaller.
_SIMULATED = 5  # One note in so many is also simulated, if Monte Carlo can value it.
_KNOTS = np.array([5, 20, 50, 80, 140, 230, 330, 510, 700, 1060]) / 365


def parametric(rng: Random) -> kx.KouModel:
    """Like a fit to index options, it has jagged curves, coupled crashes and little diffusion."""

    def curve(early: float, late: float) -> kx.Curve:
        jagged = early * np.exp(0.3 * rng.standard_normal(len(_KNOTS)))
        return kx.Curve(_KNOTS, np.where(_KNOTS < 0.8, jagged, late))

    sigma = [curve(rng.uniform(0.1, 0.2), rng.uniform(0.05, 0.12)) for _ in range(2)]
    laws = [kx.DoubleExponential(rng.uniform(0, 0.1), 12, rng.uniform(3.5, 8)) for _ in range(2)]
    rho = rng.uniform(0.3, 0.9)
    jumps = kx.Jumps(curve(0.35, rng.uniform(0.3, 0.8)), *laws, coupling=rho)
    yields = rng.uniform(0, 0.03, 2).tolist()
    return kx.KouModel(sigma, rho, rng.uniform(0, 0.05), dividend_yield=yields, jumps=jumps)


def note(rng: Random, spot: tuple[float, float]) -> kx.Autocallable:
    """A worst-of note whose next date is between an hour and a whole period away."""
    a_year = int(rng.choice([2, 4, 4, 12]))
    first = rng.choice([1 / 8760, 1 / 365, 4 / 365, *rng.uniform(0.1, 1, 5) / a_year])
    monitoring = str(rng.choice(["maturity", "continuous", "daily"], p=[0.7, 0.2, 0.1]))
    count = int(rng.integers(2, a_year * (1 if monitoring == "daily" else 3) + 1))
    times = (first + np.arange(count) / a_year).tolist()
    # One note in four is close to its autocall level.
    worst = rng.uniform(0.99, 1.01) if rng.random() < 0.25 else rng.uniform(0.72, 1.1)
    by_issuer = rng.random() < 0.15
    return kx.Autocallable(
        times,
        fixings=(np.divide(spot, worst) / rng.permutation([1, rng.uniform(1, 1.15)])).tolist(),
        autocall=None if by_issuer else 1.0,
        issuer_calls=times[:-1] if by_issuer else (),
        coupon=rng.uniform(0.06, 0.12) / a_year,
        coupon_barrier=float(rng.choice([0.6, 0.7, 0.8])),
        memory=bool(rng.random() < 0.5) and not by_issuer,
        knock_in=float(rng.choice([0.55, 0.6, 0.7])),
        monitoring=monitoring,
    )


def row(
    model: Callable[[Random], kx.KouModel], spot: tuple[float, float], draws: int, seed: int
) -> tuple[object, ...]:
    rng = np.random.default_rng(seed)
    trades = [(model(rng), note(rng, spot), None, spot) for _ in range(draws)]
    with warnings.catch_warnings(action="ignore", category=kx.AccuracyWarning):
        tight = [kx.price(*trade, rtol=1e-5 / _TIGHTER, threads=1) for trade in trades]
    s = measure([(trade, "european", q.value) for trade, q in zip(trades, tight, strict=True)])
    agree = [
        abs((simulated := kx.price(*trade, method="monte_carlo", seed=seed)).value - quote.value)
        <= simulated.error
        for trade, quote in zip(trades[::_SIMULATED], tight[::_SIMULATED], strict=True)
        if trade[1].monitoring != "continuous"
        and not (trade[1].issuer_calls or any(trade[0].leverage))
    ]
    shares = f"{s.within_tol:.1%}", f"{s.within_error:.1%}", f"{s.worst:.2f}"
    return draws, *shares, s.warned, f"{sum(agree)} of {len(agree)}", milliseconds(s.median_seconds)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.running", description=__doc__)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--seed", type=int, default=2023)
    parser.add_argument("--model", type=Path, help="a model file, in place of drawn models")
    parser.add_argument("--spot", type=float, nargs=2, default=(4500, 82), help="for that model")
    parser.add_argument("--today", type=datetime.date.fromisoformat, help="for that model")
    args = parser.parse_args()
    own = args.model and kx.load_model(args.model, today=args.today)
    found = row((lambda _: own) if own else parametric, tuple(args.spot), args.draws, args.seed)
    shares = "Within `tol`", "Within `error`", "Worst ÷ `error`"
    header = "Draws", *shares, "Warned", "Agree with Monte Carlo", "Median"
    print(*table(header, [found]), sep="\n")


if __name__ == "__main__":
    main()
