"""Value every trade in a CSV file or a workbook."""

import argparse
import contextlib
import sys
from pathlib import Path

from kouext import _checks as check
from kouext import files
from kouext.books import cluster
from kouext.books.book_file import Book, Line, read_book
from kouext.books.book_risk import plan_risk
from kouext.books.journal import Journal, fingerprints
from kouext.books.many import outcomes
from kouext.books.result_file import write_result
from kouext.books.result_table import ResultTable
from kouext.books.risk import Risk
from kouext.cli import accuracy
from kouext.cli.notices import say
from kouext.dates import day
from kouext.files.date_column import ORDERS
from kouext.files.notation import MARKS

_MESSAGES_SHOWN = 10
# All other flags must stay as they were for --resume. Files count by their contents.
_MAY_CHANGE = {"book", "model", "out", "resume", "jobs", "scheduler", "run"}
_EPILOG = """\
examples:
  Value a book, and write the results as CSV:
    kouext book trades.csv --model model.toml --out prices.csv

  Value it on a later day, to one basis point, with its vegas in a workbook:
    kouext book trades.xlsx --model fit.toml --today 2027-01-04 --rtol 1e-4 \\
                --vega --out risk.xlsx

--vega needs a model file from kouext calibrate. A vega is the change of value if
the quoted volatilities of one asset and expiry rise by one point (0.01). The cega
is the change if the correlation rises by one point. The quotes are those of the
fit's day, even with a later --today, so hedge with a recent fit.

a book:
  id,payoff,on,strike,maturity,spot1,spot2,quantity,terms
  hedge,put,asset1,4000,0.5,4400,85,20,
  phoenix,note,,,,4400,85,-1000,note.toml

columns of the book, in any order:
  id                  any text
  payoff              put, call, digital_put, digital_call or note
  on                  average, spread, min, max, asset1, asset2 or weights;
                      asset1 and asset2 are the model's assets, in its order
  strike, maturity    the maturity is a date, or years from today
  spot1, spot2        today's prices
optional columns:
  exercise            european, american, or times separated by spaces
  weight1, weight2    the weights of the assets, if on is weights
  fixing1, fixing2    the initial levels, by which the prices are first divided
  quantity            negative for a sale; it scales the row's results
  side                buy or sell; it gives the quantity its sign
  rtol                the row's own --rtol
  model               a model file, relative to the book
  model.rho, ...      replaces that parameter of the row's model
  barrier_type        down-and-out, down-and-in, up-and-out or up-and-in
  barrier             its level, in the units of the strike
  barrier_on, barrier_monitoring, barrier_rebate
  terms               a note's file, relative to the book; such a row needs no
                      on, strike or maturity

The exit status is 1 if some rows got a message in place of a price, and 2 if
there is no result at all."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EPILOG
    add = parser.add_argument
    add("book", type=Path, help="the trades, as CSV, xlsx, xls or ods")
    add("--model", type=Path, metavar="FILE", help="the model file, for the rows that name none")
    add(
        "--today",
        metavar="DATE",
        help="the valuation day, such as 2026-12-28 (default: the date of the model)",
    )

    add = parser.add_argument_group("results").add_argument
    add("--out", type=Path, metavar="FILE", help="the CSV or xlsx to write (default: print it)")
    add("--vega", action="store_true", help="add a vega for each asset and quoted expiry, and cega")
    add("--sensitivities", action="store_true", help="add the derivative in each model parameter")
    add("--keep-columns", action="store_true", help="copy the book's columns into the result")
    accuracy.add_arguments(parser)

    add = parser.add_argument_group("how to read the book").add_argument
    add("--sheet", metavar="NAME", help="the workbook's sheet (default: the first)")
    add(
        "--encoding",
        metavar="NAME",
        help="the encoding of a text file, such as cp1251 (default: UTF-8, or else Windows-1252)",
    )
    add("--dates", choices=ORDERS, help="how to read 01/02/2027 (default: as the column shows)")
    add("--decimal", choices=MARKS, help="the decimal mark (default: as the numbers show)")

    runs = parser.add_argument_group("long runs")
    runs.add_argument(
        "--resume", action="store_true", help="price only what an interrupted run has left"
    )
    add = runs.add_mutually_exclusive_group().add_argument
    add("--jobs", type=int, metavar="N", help="the number of processes (default: up to one a core)")
    add("--scheduler", metavar="ADDRESS", help="use the Dask cluster with this scheduler")


def run(args: argparse.Namespace) -> int:
    if args.jobs is not None:
        check.integer("--jobs", args.jobs, 1, check.MAX_THREADS)
    if args.out == Path("-"):
        args.out = None
    in_file = args.out and not files.is_stream(args.out)
    if args.resume and not in_file:
        raise ValueError("--resume needs the file of the interrupted run as --out")
    book = _read(args)
    risk = plan_risk(book, args.sensitivities, args.vega)
    say(*book.notices)
    journal = Journal(args.out, _inputs(book, args), args.resume, say) if in_file else None
    with journal or contextlib.nullcontext():
        _price([line for line in book.lines if line.trade], risk, args, journal)
        write_result(args.out, ResultTable(book, args.keep_columns))
    return _report(book.lines)


def _read(args: argparse.Namespace) -> Book:
    """The whole book, once it is known that its result can be written."""
    today = None if args.today is None else day("--today", args.today)
    flags = "decimal", "dates", "sheet", "encoding", "tol", "rtol", "method", "vega"
    options = {name: getattr(args, name) for name in flags}
    book = read_book(args.book, args.model, today=today, **options)
    if args.out:
        files.check_output(args.out, filter(None, [args.model, *book.files]))
    return book


def _inputs(book: Book, args: argparse.Namespace) -> dict[str, str]:
    """All that the result depends on, by the name that a refusal to resume gives it."""
    inputs = {"the version of kouext": cluster.version()}
    for flag in sorted(vars(args).keys() - _MAY_CHANGE):
        inputs[f"--{flag.replace('_', '-')}"] = repr(getattr(args, flag))
    return inputs | fingerprints(book, args.model)


def _price(
    lines: list[Line], risk: Risk, args: argparse.Namespace, journal: Journal | None
) -> None:
    """Give each of the lines, which all have a trade, its result or a message."""
    local = args.scheduler is None
    with contextlib.nullcontext() if local else cluster.connect(args.scheduler, say) as client:
        stream = outcomes(
            [line.trade for line in lines if line.trade],
            executor=client,
            jobs=args.jobs,
            risk=risk,
            columns=[line.risk for line in lines],
            progress=sys.stderr.isatty(),
            journal=journal,
        )
        with contextlib.closing(stream):
            for k, outcome in stream:
                if isinstance(outcome, cluster.Lost):
                    raise outcome
                lines[k].settle(outcome)


def _report(lines: list[Line]) -> int:
    """Show the first messages, and return the exit status."""
    messages = [line.message for line in lines if line.message]
    say(*messages[:_MESSAGES_SHOWN])
    if len(messages) > _MESSAGES_SHOWN:
        say(f"the message column has {len(messages) - _MESSAGES_SHOWN:,} more")
    if failed := sum(line.result is None for line in lines):
        say(f"no price for {failed:,} of {len(lines):,} rows")
    return 1 if failed else 0
