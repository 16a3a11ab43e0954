"""Value one option, with its error and Greeks."""

import argparse
import json
import math
import sys
import warnings
from pathlib import Path

import numpy as np

from kouext.dates import day
from kouext.errors import AccuracyWarning
from kouext.files.book_file import PAYOFFS, typed_maturity
from kouext.files.model_file import load_model
from kouext.pricing.price import price
from kouext.pricing.quote import Quote
from kouext.pricing.request import METHODS

_EPILOG = """\
example:
  kouext price --model model.toml --put 100 --maturity 1 --spot 100 100

a model file:
  sigma = [0.12, 0.15]
  rho = 0.3
  rate = 0.05
  dividend_yield = [0, 0]  # optional

  [[jumps]]  # none, one or several
  intensity = 0.5
  asset1 = { p_up = 0.4, eta_up = 5.0, eta_down = 6.6667 }
  asset2 = { p_up = 0.6, eta_up = 5.5556, eta_down = 7.1429 }"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EPILOG
    add = parser.add_argument
    add("--model", type=Path, required=True, metavar="FILE", help="the model, in TOML")
    add("--today", metavar="DATE", help="such as 2026-12-28, for dates in a model file")
    kinds = parser.add_mutually_exclusive_group(required=True)
    for name in PAYOFFS:
        flag, words = "--" + name.replace("_", "-"), name.replace("_", " ")
        kinds.add_argument(flag, type=float, metavar="STRIKE", help=f"a {words} with this strike")
    add(
        "--on",
        nargs="+",
        default=["average"],
        help="average (the default), spread, min, max, asset1, asset2, or two weights",
    )
    add("--maturity", type=float, required=True, metavar="YEARS", help="the time to maturity")
    add("--spot", type=float, nargs=2, required=True, metavar=("S1", "S2"), help="today's prices")
    add(
        "--fixings",
        type=float,
        nargs=2,
        default=(1, 1),
        metavar=("F1", "F2"),
        help="the prices are first divided by these",
    )
    add(
        "--exercise",
        nargs="+",
        default=["european"],
        metavar="WHEN",
        help="european (the default), american, or times in years from today",
    )
    add("--tol", type=float, help="the absolute error wanted (default: by the contract's size)")
    add("--method", type=str.lower, choices=METHODS, default="pide", help="(default: pide)")
    add("--seed", type=int, help="for monte_carlo")
    add("--json", action="store_true", help="print JSON, with null for what was not computed")


def run(args: argparse.Namespace) -> int:
    today = None if args.today is None else day("--today", args.today)
    name = next(name for name in PAYOFFS if getattr(args, name) is not None)
    on = _name_or_numbers("--on", args.on)
    payoff = PAYOFFS[name](getattr(args, name), on, fixings=args.fixings)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        quote = price(
            load_model(args.model, today=today),
            payoff,
            typed_maturity(args.maturity),
            args.spot,
            exercise=_name_or_numbers("--exercise", args.exercise),
            tol=args.tol,
            method=args.method,
            seed=args.seed,
        )
    for warning in caught:
        print(f"kouext: warning: {warning.message}", file=sys.stderr)
    print(_json(quote) if args.json else _table(quote))
    return 0


def _name_or_numbers(flag: str, words: list[str]) -> str | list[float]:
    words = " ".join(words).split()
    if len(words) == 1 and words[0][0].isalpha():
        return words[0]
    try:
        return [float(word) for word in words or [""]]
    except ValueError:
        raise ValueError(
            f"{flag} takes one name, or numbers separated by spaces, got {' '.join(words)!r}"
        ) from None


def _json(quote: Quote) -> str:
    numbers = {name: value for name, value in vars(quote).items() if name != "method"}
    fields = {name: np.where(np.isfinite(x), x, np.array(None)) for name, x in numbers.items()}
    return json.dumps({name: x.tolist() for name, x in fields.items()} | {"method": quote.method})


def _table(quote: Quote) -> str:
    (gamma11, gamma12), (_, gamma22) = quote.gamma
    names = "delta1", "delta2", "gamma11", "gamma22", "gamma12", "theta"
    greeks = zip(names, (*quote.delta, gamma11, gamma22, gamma12, quote.theta), strict=True)
    rows = {"value": f"{quote.value: .10g}", "error": f"{quote.error: .2g}"}
    rows |= {name: f"{x + 0.0: .6g}" for name, x in greeks if not math.isnan(x)}
    rows["method"] = f" {quote.method}"
    return "\n".join(f"{name:<8}{text}" for name, text in rows.items())
