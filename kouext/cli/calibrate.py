"""Fit a model to option chains, as their vendors deliver them."""

import argparse
import dataclasses
import datetime
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from kouext import _checks as check
from kouext import _figure, files
from kouext.calibration import Fit
from kouext.chains import Chain, calibrate_chains
from kouext.chains.listing import Listing
from kouext.chains.read import EXERCISES, ahead, chain_of
from kouext.cli import fit_report
from kouext.cli.notices import say
from kouext.curves import Curve
from kouext.dates import day
from kouext.files.date_column import ORDERS
from kouext.files.notation import MARKS, Notation
from kouext.files.numerals import is_number
from kouext.files.toml_file import time_of
from kouext.inputs.model_file import date_notice, on_day, read_model, save_model
from kouext.inputs.typed import doubtful_model
from kouext.leverage import Leverage
from kouext.model import Jumps, KouModel
from kouext.pricing.correlation import mark_correlation

_EPILOG = """\
examples:
  Fit two downloads from Cboe, which state their spot and their day:
    kouext calibrate --asset1 spx_quotedata.csv --asset2 ndx_quotedata.csv \\
                     --rate 0.5:0.007 2:0.016 --correlation 0.9 --out model.toml

  Fit the American options of one stock that pays cash dividends:
    kouext calibrate --asset1 stock.csv --spot 80 --today 2026-12-28 \\
                     --rate 0.045 --dividends1 2027-02-10 0.7 2027-05-12 0.7 \\
                     --out model.toml --plot fit.png

A chain may come from Cboe, NSE, yfinance, Alpha Vantage or OptionMetrics. A table
of your own has one option in each row, and these columns:
  expiry or maturity  a date, or years from today
  strike              the strike price
  type                call or put; a row with a volatility needs none
  bid and ask         or else price, or else implied_vol

--spot, --yield, --expiry and --exercise take a value for each file. Write - to
leave one out, as in --spot - 196.98."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EPILOG
    group = parser.add_argument_group("the chains")

    def add(flag: str, metavar: str | None, text: str, **terms: Any) -> None:
        """Add a flag to the latest group."""
        group.add_argument(flag, metavar=metavar, help=text, **terms)

    def add_list(flag: str, metavar: str, text: str, **terms: Any) -> None:
        add(flag, metavar, text, nargs="+", **terms)

    add("--asset1", "FILE", "the first chain, as CSV, .gz or a workbook", type=Path, required=True)
    add("--asset2", "FILE", "the second chain (default: asset 2 is a copy of asset 1)", type=Path)
    add("--today", "DATE", "the day of the quotes (default: that of the files, or of --model)")
    add_list("--spot", "S", "the price of each asset (default: the one that its file states)")
    add_list("--expiry", "DATE", "the expiry of a file that holds one and does not state it")
    add_list(
        "--exercise",
        "KIND",
        "european or american (default: what the file states, or what put-call parity shows)",
    )

    group = parser.add_argument_group("the market")
    add_list(
        "--rate",
        "R",
        "the continuously compounded rate, or a curve of zero rates as YEARS:RATE; it is needed "
        "unless --model has it",
    )
    add_list(
        "--yield",
        "Q",
        "each asset's dividend yield (default: the one that put-call parity implies)",
        dest="yields",
        default=[],
    )
    for k in 1, 2:
        text = f"the ex-dates and cash dividends of asset {k} (default: those of --model)"
        add_list(f"--dividends{k}", "DATE CASH", text)
    add(
        "--correlation",
        "C",
        "the correlation of the two log prices after a year; two chains need this or --model",
        type=float,
    )

    group = parser.add_argument_group("the fit")
    add("--out", "FILE", "the model file to write", type=Path, required=True)
    add("--plot", "FILE", "a picture of the fit to write, such as fit.png", type=Path)
    add("--model", "FILE", "a model file to start from, which sets the kinds of jump", type=Path)
    kind = group.add_mutually_exclusive_group().add_argument
    kind(
        "--parametric",
        action="store_true",
        help="fit curves for sigma and the jumps' intensity, in place of local volatility",
    )
    kind(
        "--jump-share",
        type=float,
        metavar="SHARE",
        help="how much of the jumps' intensity is kept beside the local volatility (default: 0.5)",
    )

    group = parser.add_argument_group("how to read the files")
    add("--sheet", "NAME", "the workbooks' sheet (default: the first)")
    add(
        "--encoding",
        "NAME",
        "the encoding of text files, such as cp1251 (default: UTF-8, or else Windows-1252)",
    )
    add("--dates", None, "how to read 01/02/2027 (default: as the column shows)", choices=ORDERS)
    add("--decimal", None, "the decimal mark (default: as the numbers show)", choices=MARKS)


def run(args: argparse.Namespace) -> int:
    paths = [path for path in (args.asset1, args.asset2) if path]
    _check(args, paths)
    today = None if args.today is None else day("--today", args.today)
    start = read_model(args.model, today) if args.model else None
    notation = Notation.checked(args.decimal, args.dates, args.sheet, args.encoding)
    spots = _for_each_asset("--spot", args.spot, lambda *x: check.positive(x[0], _number(*x)))
    yields = _for_each_asset("--yield", args.yields, _number)
    expiries = _for_each_asset("--expiry", args.expiry, _date_or_years, shared=True)
    exercises = _for_each_asset("--exercise", args.exercise, _exercise, shared=True)

    listings: list[Listing] = []
    for path, spot, expiry in zip(paths, spots, expiries, strict=False):
        usual = listings[0].today if listings else start.date if start else None
        terms = {"spot": spot, "today": today, "expiry": expiry, "usual_day": usual}
        listings.append(_in_file(path, Listing, path, notation, **terms))
    today = listings[0].today or listings[-1].today
    if today and not any(listing.stated_day for listing in listings):
        say(date_notice(today))
    start = start and on_day(start, today)
    market = _market(args, start, today, yields)
    say(doubtful_model(market))

    chains = []
    for k, (path, listing) in enumerate(zip(paths, listings, strict=True)):
        given = market.rate, market.dividends[k], yields[k], exercises[k], market.dividend_yield[k]
        chains.append(_in_file(path, chain_of, listing, *given))
        say(*(f"{path}: {notice}" for notice in listing.notices if notice))
        fit_report.print_chain(chains[k], k)
    fit = _fit(args, chains, start)
    if not args.asset2:
        fit = _with_second_asset(args, fit, market, spots[1], yields[1])
    fit_report.print_fit(fit, chains, _jump_share(args))
    save_model(fit, args.out)
    if args.plot:
        with files.explained(args.plot):
            figure: Any = fit.plot().figure
            figure.savefig(args.plot, dpi=150)
    return 0


def _check(args: argparse.Namespace, paths: list[Path]) -> None:
    """Find the faults of the arguments before the work."""
    if args.spot and len(args.spot) < len(paths):
        raise ValueError("--spot takes one price for each file; write - where the file states it")
    if not args.rate and args.model is None:
        raise ValueError("--rate is needed, unless --model has it")
    if args.correlation is not None:
        check.fraction("--correlation", args.correlation, -1, 1)
    elif args.asset2 and not args.model:
        raise ValueError(
            "options on one asset do not say how the two move together; give the correlation of "
            "the log prices, as in --correlation 0.6, or a --model whose rho and coupling are kept"
        )
    check.fraction("--jump-share", _jump_share(args), 0, 1)
    inputs = [*paths, *filter(None, [args.model])]
    files.check_output(args.out, inputs)
    if args.plot:
        _figure.require_matplotlib()
        if args.plot.suffix.lower() not in (".png", ".svg", ".pdf") or args.plot == args.out:
            raise ValueError("--plot must be a file of its own that ends in .png, .svg or .pdf")
        files.check_output(args.plot, inputs)


def _jump_share(args: argparse.Namespace) -> float:
    return 0.5 if args.jump_share is None else float(args.jump_share)


def _for_each_asset(
    flag: str, texts: list[str] | None, read: Callable[[str, str], Any], shared: bool = False
) -> list[Any]:
    """Two values, which are None if they are left out. A single one may be `shared` by both."""
    values = [None if text == "-" else read(flag, text) for text in texts or ()]
    if len(values) > 2:
        raise ValueError(f"{flag} takes at most two values, one for each asset")
    return [*values, *values * shared, None, None][:2]


def _number(flag: str, text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        raise ValueError(f"{flag} needs a number such as 0.5, got {text!r}") from None
    return check.number(flag, value)


def _date_or_years(flag: str, text: str) -> datetime.date | float:
    is_years = is_number(text) and not (text.isdigit() and len(text) == len("20270520"))
    return _number(flag, text) if is_years else day(flag, text)


def _exercise(flag: str, text: str) -> str:
    return check.choice(flag, text.lower(), EXERCISES)


def _in_file(path: Path, step: Callable[..., Any], *args: Any, **terms: Any) -> Any:
    try:
        return step(*args, **terms)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _market(
    args: argparse.Namespace, start: KouModel | None, today: datetime.date | None, yields: list[Any]
) -> KouModel:
    """A model with the rate, the yields and the dividends of the flags, or else of the start."""
    changes: dict[str, Any] = {"rate": _rate(args.rate, today)} if args.rate else {}
    for k, texts in enumerate([args.dividends1, args.dividends2]):
        flag = f"--dividends{k + 1}"
        if texts:
            if len(texts) % 2:
                raise ValueError(f"{flag} takes ex-dates and cash in turn, as in 2027-02-10 0.7")
            pairs = zip(texts[::2], texts[1::2], strict=True)
            paid = [(_date_or_years(flag, when), _number(flag, cash)) for when, cash in pairs]
            changes[f"dividends[{k}]"] = ahead(paid, today)
        if yields[k] is not None:
            changes[f"dividend_yield[{k}]"] = yields[k]
    return (start or KouModel((0, 0), 0, 0)).replace(changes)


def _rate(texts: list[str], today: datetime.date | None) -> float | Curve:
    if len(texts) == 1 and ":" not in texts[0]:
        return _number("--rate", texts[0])
    if any(text.count(":") != 1 for text in texts):
        raise ValueError("--rate takes one number, or times and zero rates, as 0.5:0.007 2:0.016")
    times, rates = zip(*(text.split(":") for text in texts), strict=True)
    try:
        knots = [time_of(_date_or_years("a time", text), "a time", today) for text in times]
        return Curve.from_zero_rates(knots, [_number("a rate", text) for text in rates])
    except ValueError as error:
        raise ValueError(f"--rate: {error}") from None


def _fit(args: argparse.Namespace, chains: list[Chain], start: KouModel | None) -> Fit:
    local = not args.parametric
    others = [type(x).__name__ for x in (start.jumps if start else ()) if not isinstance(x, Jumps)]
    if local and others and args.jump_share is None:
        say(f"{others[0]} cannot be combined with local volatility, so the fit is --parametric")
        local = False
    terms = {"correlation": args.correlation, "jump_share": _jump_share(args), "model": start}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = calibrate_chains(*chains, local=local, progress=sys.stderr.isatty(), **terms)
    say(*(f"warning: {warning.message}" for warning in caught))
    return fit


def _with_second_asset(
    args: argparse.Namespace, fit: Fit, market: KouModel, spot: float | None, given: float | None
) -> Fit:
    """The fit of one chain, with the second asset's own spot, dividends and `given` yield."""
    say("there is no --asset2, so the second asset gets the same parameters as the first")
    if args.correlation is None and not args.model:
        say("there is no --correlation, so rho = 0, and only the shared jumps link the two assets")
    spots = fit.spot[0], spot or fit.spot[0]
    changes: dict[str, Any] = {"dividends[1]": market.dividends[1]}
    if given is not None:
        changes["dividend_yield[1]"] = given
    if own := fit.model.leverage[0]:  # The copy has the same smile around its own spot.
        prices = [np.multiply(row, spots[1] / spots[0]) for row in own.prices]
        changes["leverage"] = own, Leverage(own.times, prices, own.values)
    model = fit.model.replace(changes)
    if own and model != fit.model and args.correlation is not None:
        model = mark_correlation(model, args.correlation, spots)
    return dataclasses.replace(fit, model=model, spot=spots)
