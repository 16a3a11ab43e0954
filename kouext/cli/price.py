"""Value one option or note, with its error and Greeks."""

import argparse
import datetime
import json
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from kouext.cli import accuracy
from kouext.cli.market import model_and_day
from kouext.cli.notices import say
from kouext.dates import DAYS_A_YEAR, day
from kouext.errors import AccuracyWarning
from kouext.files.date_column import is_date
from kouext.files.text import output
from kouext.inputs import typed
from kouext.inputs.note_file import load_note
from kouext.model import KouModel
from kouext.pricing.outcomes import Outcomes, outcomes
from kouext.pricing.price import price
from kouext.pricing.quote import Quote
from kouext.pricing.sensitivities import with_quote
from kouext.shapes import WEIGHTS

_EPILOG = """\
examples:
  A one-year put on the average of the two assets:
    kouext price --model model.toml --put 100 --maturity 1 --spot 100 100

  A worst-of put that knocks out if either price falls to 70:
    kouext price --model model.toml --put 100 --on min --maturity 1 --spot 100 100 \\
                 --barrier down-and-out 70

  A note on a later day, with its chances of a call and of a loss:
    kouext price --model model.toml --note note.toml --spot 4400 85 \\
                 --today 2027-01-15 --outcomes

a model file:
  date = 2026-12-28  # optional; the model is then rolled to --today
  sigma = [0.12, 0.15]
  rho = 0.3
  rate = 0.05
  dividend_yield = [0, 0]  # optional

  [[jumps]]  # none, one or several
  intensity = 0.5
  asset1 = { p_up = 0.4, eta_up = 5.0, eta_down = 6.6667 }
  asset2 = { p_up = 0.6, eta_up = 5.5556, eta_down = 7.1429 }

a note file:
  times = [2027-06-28, 2027-12-28]  # the observations
  fixings = [4500, 82]  # the initial levels
  notional = 1000
  autocall = 1.0  # levels and amounts are fractions, so this is 100%
  coupon = 0.04
  knock_in = 0.6

Its other keys are the arguments of kouext.Autocallable, such as call_premium,
monitoring and funding_spread. A running note also needs the two prices on each
observation before today, as in past = [[4330, 79]].

For vegas, use kouext book --vega."""
_BARRIER_FLAGS = ("barrier_on", "barrier_monitoring", "barrier_rebate")
_OPTION_FLAGS = ("on", "fixings", "maturity", "exercise", "barrier", *_BARRIER_FLAGS)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EPILOG
    add = parser.add_argument
    add("--model", type=Path, required=True, metavar="FILE", help="the model file, as below")
    add("--spot", type=float, nargs=2, required=True, metavar=("S1", "S2"), help="today's prices")
    add(
        "--today",
        metavar="DATE",
        help="the valuation day, such as 2026-12-28 (default: the date of the model)",
    )
    kinds = parser.add_argument_group("the contract (give one)")
    add = kinds.add_mutually_exclusive_group(required=True).add_argument
    for name in typed.PAYOFFS:
        flag, words = "--" + name.replace("_", "-"), name.replace("_", " ")
        add(flag, type=float, metavar="STRIKE", help=f"a {words} with this strike")
    add("--note", type=Path, metavar="FILE", help="an autocallable note, whose file has its terms")
    _add_option_terms(parser.add_argument_group("the terms of an option").add_argument)

    add = parser.add_argument_group("results").add_argument
    add("--sensitivities", action="store_true", help="add the derivative in each model parameter")
    add("--outcomes", action="store_true", help="add a note's chances of a call and of a loss")
    add("--json", action="store_true", help="print JSON, with null for what was not computed")
    add("--seed", type=int, help="the seed of the random numbers for monte_carlo")
    accuracy.add_arguments(parser)


def _add_option_terms(add: Callable[..., object]) -> None:
    add("--maturity", metavar="WHEN", help="a date, or years from today")
    add(
        "--on",
        nargs="+",
        help="the underlying: average (the default), spread, min, max, asset1, asset2, or two "
        "weights",
    )
    add(
        "--fixings",
        type=float,
        nargs=2,
        metavar=("F1", "F2"),
        help="the initial levels, by which the prices are first divided",
    )
    add(
        "--exercise",
        nargs="+",
        metavar="WHEN",
        help="european (the default), american, or a Bermudan's dates or years from today",
    )
    add(
        "--barrier",
        nargs=2,
        metavar=("TYPE", "LEVEL"),
        help=f"add a barrier of one of these types: {', '.join(typed.BARRIERS)}",
    )
    add(
        "--barrier-on",
        nargs="+",
        metavar="ON",
        help="the underlying that the barrier monitors (default: that of --on)",
    )
    add(
        "--barrier-monitoring",
        nargs="+",
        metavar="WHEN",
        help="continuous (the default), daily, maturity, or dates or years from today",
    )
    add(
        "--barrier-rebate",
        type=float,
        metavar="CASH",
        help="what is paid if the option knocks out, or never knocks in",
    )


def run(args: argparse.Namespace) -> int:
    model, today = model_and_day(args.model, args.today)
    say(typed.doubtful_model(model))
    if args.note:
        _refuse(args, _OPTION_FLAGS, "cannot be combined with --note, whose file has all its terms")
        contract: dict[str, Any] = {"payoff": load_note(args.note, today)}
    else:
        if args.outcomes:
            raise ValueError("--outcomes needs --note, since only a note can be called")
        contract = _option(args, today)
    terms = contract | {
        "spot": args.spot,
        "tol": args.tol,
        "rtol": args.rtol,
        "method": args.method,
    }
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        if args.sensitivities:
            quote, risk = with_quote(model, **terms, seed=args.seed)
        else:
            quote, risk = price(model, **terms, seed=args.seed), {}
        ends = outcomes(model, contract["payoff"], args.spot) if args.outcomes else None
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        say(f"warning: {message}")
    with output(None) as out:  # A name may have letters that the terminal's encoding lacks.
        print(_json(quote, risk, ends) if args.json else _table(quote, risk, model), file=out)
        if ends and not args.json:
            print("", *_outcomes(ends, today), sep="\n", file=out)
    return 0


def _option(args: argparse.Namespace, today: datetime.date | None) -> dict[str, Any]:
    """The payoff, maturity and exercise."""
    if args.maturity is None:
        raise ValueError("--maturity is required for an option")
    when = _number_or_date("--maturity", args.maturity)
    maturity = typed.maturity(when, today)
    say(typed.doubtful_maturity(when))
    name = next(name for name in typed.PAYOFFS if getattr(args, name) is not None)
    on = _underlying("--on", args.on or ["average"])
    payoff = typed.PAYOFFS[name](getattr(args, name), on, fixings=args.fixings or (1, 1))
    exercise = _schedule("--exercise", args.exercise or ["european"], today, maturity)
    if not args.barrier:
        _refuse(args, _BARRIER_FLAGS, "needs --barrier TYPE LEVEL")
        return {"payoff": payoff, "maturity": maturity, "exercise": exercise}
    option = typed.barrier(
        payoff,
        typed.choice(args.barrier[0], typed.BARRIERS),
        _number("--barrier takes a type and then a number", args.barrier[1]),
        on=_underlying("--barrier-on", args.barrier_on) if args.barrier_on else on,
        monitoring=_schedule(
            "--barrier-monitoring", args.barrier_monitoring or ["continuous"], today, maturity
        ),
        rebate=args.barrier_rebate or 0,
    )
    return {"payoff": option, "maturity": maturity, "exercise": exercise}


def _refuse(args: argparse.Namespace, names: tuple[str, ...], why: str) -> None:
    for name in names:
        if getattr(args, name) is not None:
            raise ValueError(f"--{name.replace('_', '-')} {why}")


def _underlying(flag: str, words: list[str]) -> str | list[float]:
    text = " ".join(words).strip()
    return typed.choice(text, WEIGHTS) if text[:1].isalpha() else _numbers(flag, text)


def _schedule(
    flag: str, words: list[str], today: datetime.date | None, maturity: float
) -> str | list[float]:
    text = " ".join(words).strip()
    if any(map(is_date, text.split())):
        dates = [day(flag, word) for word in text.split()]
        times = typed.times_left(dates, today, maturity)
        if flag != "--exercise" and len(times) < len(dates):
            say(typed.PAST_MONITORING)
        return times
    return text if text[:1].isalpha() else _numbers(flag, text)


def _number_or_date(flag: str, word: str) -> float | datetime.date:
    return day(flag, word) if is_date(word) else _number(f"{flag} takes years or a date", word)


def _numbers(flag: str, text: str) -> list[float]:
    rule = f"{flag} takes one name, or numbers separated by spaces"
    return [_number(rule, word) for word in text.split() or [""]]


def _number(rule: str, word: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise ValueError(f"{rule}, got {word!r}") from None


def _json(quote: Quote, risk: dict[str, float], ends: Outcomes | None) -> str:
    numbers = {name: value for name, value in vars(quote).items() if name != "method"}
    fields = _with_nulls(numbers) | {"method": quote.method}
    extras = {"sensitivities": risk, "outcomes": vars(ends) if ends else {}}
    return json.dumps(fields | {name: _with_nulls(x) for name, x in extras.items() if x})


def _with_nulls(numbers: dict[str, Any]) -> dict[str, Any]:
    """JSON has neither NaN nor infinity."""
    return {k: np.where(np.isfinite(x), x, np.array(None)).tolist() for k, x in numbers.items()}


def _table(quote: Quote, risk: dict[str, float], model: KouModel) -> str:
    (gamma11, gamma12), (_, gamma22) = quote.gamma
    names = "delta1", "delta2", "gamma11", "gamma22", "gamma12", "theta"
    greeks = zip(names, (*quote.delta, gamma11, gamma22, gamma12, quote.theta), strict=True)
    rows = {"value": f"{quote.value: .10g}", "error": f"{quote.error: .2g}"}
    rows |= {name: f"{x + 0.0: .6g}" for name, x in (*greeks, *risk.items()) if not math.isnan(x)}
    rows["method"] = f" {quote.method}"
    rows |= {f"asset{k}": f" {name}" for k, name in enumerate(model.names or (), 1) if name}
    width = 1 + max(7, *map(len, rows))
    return "\n".join(f"{name:<{width}}{text}" for name, text in rows.items())


def _outcomes(ends: Outcomes, today: datetime.date | None) -> list[str]:
    lines = [f"{'date' if today else '':<10}{'time':>8}{'called':>9}{'payment':>14}"]
    for time, called, payment in zip(ends.times, ends.called, ends.payments, strict=True):
        date = today + datetime.timedelta(round(time * DAYS_A_YEAR["act/365"])) if today else ""
        lines.append(f"{date!s:<10}{time:8.4f}{called:9.2%}{payment:14.6g}")
    totals = (
        f"chance of a loss  {ends.loss:.2%}",
        f"expected life     {ends.expected_life:.3f} years",
    )
    return [*(line if today else line[10:] for line in lines), "", *totals]
