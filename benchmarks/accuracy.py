"""How often `price` meets its tolerance and its own error, on random draws.

python -m benchmarks.accuracy [--draws N] [--seed S]
"""

import argparse
import itertools

import numpy as np

import kouext as kx
from tests.reference.accuracy import american, dividend, european, long_dated, rainbow, sweep


def greeks() -> list[float]:
    """The largest errors of delta, gamma and theta at the paper's 27 spots."""
    errors = []
    for problem, spot in itertools.product(
        kx.paper.SETS, itertools.product((90, 100, 110), repeat=2)
    ):
        args = problem.model, problem.payoff, problem.maturity, spot
        found, exact = vars(kx.price(*args)), vars(kx.price(*args, method="fourier"))
        errors.append([np.abs(found[k] - exact[k]).max() for k in ("delta", "gamma", "theta")])
    return np.max(errors, axis=0).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=2023)
    args = parser.parse_args()
    print(
        "| Exercise | Draws | Within `tol` | Within `error` | Worst ÷ `error` | Warned | Median |"
    )
    print("|---|---|---|---|---|---|---|")
    for draw in (european, rainbow, american, long_dated, dividend):
        s = sweep(draw, args.draws, args.seed)
        name = draw.__name__.replace("_", "-").capitalize()
        print(
            f"| {name} | {args.draws} | {s.within_tol:.1%} | {s.within_error:.1%} "
            f"| {s.worst:.2f} | {s.warned} | {1e3 * s.median_seconds:.1f} ms |"
        )
    print("\nThe paper's 27 spots: delta {:.1e}, gamma {:.1e}, theta {:.1e}".format(*greeks()))


if __name__ == "__main__":
    main()
