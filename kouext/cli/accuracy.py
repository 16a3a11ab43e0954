"""The flags for the tolerance and the numerical method, which `price` and `book` share."""

import argparse

from kouext.pricing.request import METHODS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("accuracy")
    either = group.add_mutually_exclusive_group().add_argument
    either(
        "--rtol",
        type=float,
        help="the largest error that you accept, as a share of a contract's size, such as a "
        "note's notional (default: 1e-6 to 1e-5, and 1e-3 for monte_carlo)",
    )
    either("--tol", type=float, help="the same in the units of the price, for one contract")
    group.add_argument(
        "--method",
        type=str.lower,
        choices=METHODS,
        default="pide",
        help="the numerical method (default: pide, the finite differences that price everything)",
    )
