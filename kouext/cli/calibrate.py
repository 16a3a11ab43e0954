"""Fit a model to files of option quotes."""

import argparse
import dataclasses
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from kouext import _checks as check
from kouext import _figure, files
from kouext._checks import Array
from kouext.calibration import Fit, Observed, calibrate, listed
from kouext.calibration.quote_file import read_quotes
from kouext.cli.market import model_and_day
from kouext.cli.notices import say
from kouext.dates import day
from kouext.files.date_column import ORDERS
from kouext.files.notation import MARKS
from kouext.inputs.model_file import save_model
from kouext.inputs.typed import doubtful_model
from kouext.model import DoubleExponential, Jumps, KouModel

_LAW = DoubleExponential(0.3, 15, 8)
_START = KouModel((0.15, 0.15), 0, 0, jumps=Jumps(1, _LAW, _LAW))  # It resembles a stock index.
_OUTLIERS_SHOWN = 10
_EPILOG = """\
example:
  kouext calibrate --asset1 index.csv --spot 4500 --rate 0.03 \\
                   --today 2026-12-28 --out model.toml

columns of a file of quotes, with one European option a row:
  expiry or maturity   a date, or years
  strike
  type                 call or put; a volatility needs none
  implied_vol, or price, or bid and ask"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EPILOG
    add = parser.add_argument
    add("--asset1", type=Path, required=True, metavar="FILE", help="quotes, as CSV or a workbook")
    add("--asset2", type=Path, metavar="FILE", help="(default: it gets the first's parameters)")
    add("--spot", type=float, nargs="+", required=True, metavar="S", help="one for each file")
    add("--rate", type=float, help="continuously compounded (default: that of --model)")
    add("--today", metavar="DATE", help="the day of the quotes (default: the date of --model)")
    yields = "each asset's dividend yield (default: from put-call parity)"
    add("--yield", type=float, nargs="+", default=[], dest="yields", metavar="Q", help=yields)
    add("--model", type=Path, metavar="FILE", help="the start, with its kinds of jump, in TOML")
    add(
        "--correlation",
        type=float,
        help="that of the log prices after a year; --asset2 needs this or --model",
    )
    add("--out", type=Path, required=True, metavar="FILE", help="the model file to write")
    add("--plot", type=Path, metavar="FILE", help="a picture of the smiles, such as fit.png")
    add("--sheet", metavar="NAME", help="the workbooks' sheet (default: the first)")
    add("--encoding", metavar="NAME", help="such as cp1251 (default: UTF-8, or else Windows-1252)")
    add("--dates", choices=ORDERS, help="how to read 01/02/2027 (default: as the column shows)")
    add("--decimal", choices=MARKS, help="the files' decimal mark (default: from their numbers)")


def run(args: argparse.Namespace) -> int:
    paths = [path for path in (args.asset1, args.asset2) if path]
    _check(args, paths)
    if args.model:
        start, today = model_and_day(args.model, args.today)
    else:
        today = None if args.today is None else day("--today", args.today)
        start = dataclasses.replace(_START, date=today)
    changes = {f"dividend_yield[{k}]": value for k, value in enumerate(args.yields)}
    start = start.replace(changes | ({} if args.rate is None else {"rate": args.rate}))
    say(doubtful_model(start))
    spot, chains = np.resize(args.spot, 2), []
    for asset, path in enumerate(paths):
        try:
            chain, notices = read_quotes(
                path, today, MARKS.get(args.decimal), args.dates, args.sheet, args.encoding
            )
            if asset >= len(args.yields):
                by_parity = listed.with_parity(start, asset, chain, spot)
                notices.append(_forwards(by_parity, args.model))
                start = by_parity or start
            chain = listed.screened(start, asset, chain, spot)
            say(*(f"{path}: {notice}" for notice in [*notices, listed.repeats(chain)] if notice))
            if all(option.dropped for option in chain):
                raise ValueError(_nothing_left(chain, spot[asset]))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        chains.append(chain)

    kept = [(k, option) for k, chain in enumerate(chains) for option in chain if not option.dropped]
    fit = _fit(start, [listed.observed(option, asset) for asset, option in kept], spot, len(paths))
    for asset, chain in enumerate(chains):
        print(f"asset{asset + 1}: {listed.tally(chain)}")
        _report(fit, asset, {k: x for k, (owner, x) in enumerate(kept) if owner == asset})
    save_model(_finished(fit.model, args), args.out)
    if args.plot:
        with files.explained(args.plot):
            figure: Any = fit.plot().figure
            figure.savefig(args.plot, dpi=150)
    return 0


def _check(args: argparse.Namespace, paths: list[Path]) -> None:
    """Find the faults of the arguments before the work."""
    if not len(paths) <= len(args.spot) <= 2 or len(args.yields) > 2:
        raise ValueError("--spot takes one price for each file, and --yield at most two yields")
    for spot in args.spot:
        check.positive("--spot", spot)
    if args.rate is None and args.model is None:
        raise ValueError("--rate is needed, unless --model has it")
    if args.correlation is not None:
        check.fraction("--correlation", args.correlation, -1, 1)
    elif args.asset2 and not args.model:
        raise ValueError(
            "options on one asset do not say how the two move together; give the correlation of "
            "the log prices, as in --correlation 0.6, or a --model whose rho and coupling are kept"
        )
    inputs = [*paths, *filter(None, [args.model])]
    files.check_output(args.out, inputs)
    if args.plot:
        _figure.require_matplotlib()
        if args.plot.suffix.lower() not in (".png", ".svg", ".pdf") or args.plot == args.out:
            raise ValueError("--plot must be a file of its own that ends in .png, .svg or .pdf")
        files.check_output(args.plot, inputs)


def _forwards(by_parity: KouModel | None, start: Path | None) -> str:
    if by_parity:
        return "taking the forwards from put-call parity"
    source = f"that of {start}" if start else "0"
    return (
        f"taking the dividend yield as {source}, since there is no --yield and no put-call parity"
    )


def _nothing_left(chain: list[listed.Listed], spot: float) -> str:
    message = f"there is nothing to fit: {listed.tally(chain)}"
    strikes = [option.strike for option in chain]
    if strikes and not min(strikes) <= spot <= max(strikes):
        message += f". The strikes are {min(strikes):g} to {max(strikes):g}, but --spot is {spot:g}"
    return message


def _fit(start: KouModel, observed: list[Observed], spot: Array, assets: int) -> Fit:
    has_intensity = any(isinstance(jumps, Jumps) for jumps in start.jumps)
    curves = ["sigma", "intensity"] if has_intensity else ["sigma"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = calibrate(start, observed, spot, curves=curves, progress=sys.stderr.isatty())
    say(*(f"warning: {warning.message}" for warning in caught))
    # No put or call on one asset says how the two move together, or what the other does.
    expected = ["rho", "coupling"]
    if assets == 1:
        expected += ["sigma[1]", "theta[1]", "loadings[1]", "asset2"]
    if loose := [path for path in fit.undetermined if not any(x in path for x in expected)]:
        say(f"the quotes do not determine {', '.join(loose)}; these keep their starting values")
    return fit


def _report(fit: Fit, asset: int, options: dict[int, listed.Listed]) -> None:
    """The errors by expiry. `options` are by their places in the fit."""
    points = 100 * fit.residuals
    print("model less market, in points of volatility")
    print(f"{'expiry':<12}{'quotes':>7}{'rms':>8}{'worst':>8}{'at the money':>14}")
    for maturity, expiry in sorted({x.maturity: x.expiry for x in options.values()}.items()):
        places = [k for k, x in options.items() if x.maturity == maturity]
        forward = fit.model.forward(maturity, fit.spot)[asset]
        central = min(places, key=lambda k: abs(options[k].strike - forward))
        print(_line(expiry, points[places]) + f"{points[central]:z14.2f}")
    print(_line("all", points[list(options)]))
    if outliers := [f"{options[k].row} ({points[k]:+.1f})" for k in fit.outliers if k in options]:
        more = f", and {len(outliers) - _OUTLIERS_SHOWN:,} more" * (len(outliers) > _OUTLIERS_SHOWN)
        print(f"wild, and left out of the fit: rows {', '.join(outliers[:_OUTLIERS_SHOWN])}{more}")


def _line(name: str, points: Array) -> str:
    rms, worst = np.sqrt(np.mean(points**2)), points[np.abs(points).argmax()]
    return f"{name:<12}{len(points):>7}{rms:8.2f}{worst:z8.2f}"


def _finished(model: KouModel, args: argparse.Namespace) -> KouModel:
    """The model with the second asset and the correlation, of which quotes may say nothing."""
    if not args.asset2:
        say("there is no --asset2, so the second asset gets the same parameters as the first")
        pairs = ["sigma"] if len(args.yields) == 2 else ["sigma", "dividend_yield"]
        changes = {name: getattr(model, name)[:1] * 2 for name in pairs}
        jumps = (x for x in model.jumps if not isinstance(x, Jumps) or x.asset1)
        model = model.replace(changes | {"jumps": tuple(map(_mirrored, jumps))})
    if args.correlation is not None:
        return model.with_total_correlation(args.correlation)
    if not args.model:
        say(
            "there is no --correlation, so rho = 0; the shared jumps alone give a total "
            f"correlation of {model.total_correlation:.2f}"
        )
    return model


def _mirrored(jumps: Any) -> Any:
    if isinstance(jumps, Jumps):
        return dataclasses.replace(jumps, asset2=jumps.asset1)
    pairs = {name: value[:1] * 2 for name, value in vars(jumps).items() if isinstance(value, tuple)}
    return dataclasses.replace(jumps, **pairs)
