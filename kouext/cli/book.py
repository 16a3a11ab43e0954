"""Value every trade in a CSV file."""

import argparse
import contextlib
import csv
import math
import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from kouext import _checks as check
from kouext import files
from kouext.dates import day
from kouext.files.book_file import Line, read_book
from kouext.files.model_file import load_model
from kouext.pricing import quote
from kouext.pricing.book.batches import Result
from kouext.pricing.book.many import outcomes

_RESULTS = {
    "value": quote.VALUE,
    "error": quote.ERROR,
    "delta1": quote.DELTA1,
    "delta2": quote.DELTA2,
    "gamma11": quote.GAMMA11,
    "gamma22": quote.GAMMA22,
    "gamma12": quote.GAMMA12,
    "theta": quote.THETA,
}
_MARKS = {"point": ".", "comma": ","}
_CONNECT_SECONDS = 10
_MESSAGES_SHOWN = 10
_EPILOG = """\
columns of the book, in any order:
  id                  any text
  payoff              put, call, digital_put or digital_call
  on                  average, spread, min, max, asset1, asset2 or weights
  strike, maturity    numbers; the maturity is in years
  spot1, spot2        today's prices
optional columns:
  exercise            european, american, or times separated by spaces
  weight1, weight2    for on = weights
  fixing1, fixing2    the prices are first divided by these
  quantity            signed; it scales the row's results
  model               a model file, relative to the book

The exit status is 1 if some rows got a message in place of a price, and 2 if
there is no result at all."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EPILOG
    add = parser.add_argument
    add("book", type=Path, help="the trades, as a spreadsheet saves them")
    add("--model", type=Path, metavar="FILE", help="the TOML model for rows that name none")
    add("--today", metavar="DATE", help="such as 2026-12-28, for dates in a model file")
    add("--out", type=Path, metavar="FILE", help="the CSV to write (default: standard output)")
    add("--sensitivities", action="store_true", help="add a column for each model parameter")
    add("--decimal", choices=_MARKS, help="the book's decimal mark (default: from its numbers)")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--jobs", type=int, metavar="N", help="processes to use (default: up to one a core)")
    add("--scheduler", metavar="ADDRESS", help="use the Dask cluster with this scheduler")


def run(args: argparse.Namespace) -> int:
    if args.jobs is not None:
        check.integer("--jobs", args.jobs, 1, check.MAX_THREADS)
    if args.out == Path("-"):
        args.out = None
    today = None if args.today is None else day("--today", args.today)
    model = load_model(args.model, today=today) if args.model else None
    book = read_book(args.book, model, _MARKS.get(args.decimal), today)
    if args.out:
        files.check_output(args.out, filter(None, [args.model, *book.files]))
    if book.ignored:
        _say(f"ignoring the columns {', '.join(map(repr, book.ignored))}")
    if book.note:
        _say(book.note)

    results = _evaluate(book.lines, args)
    models = dict.fromkeys(line.trade.model for line in book.lines if line.trade)
    paths = {model: list(model.parameters()) for model in models if args.sensitivities}
    extra = dict.fromkeys(path for own in paths.values() for path in own)
    with files.output(args.out) as file:
        writer = csv.DictWriter(file, ["id", *_RESULTS, "message", *extra], lineterminator="\n")
        writer.writeheader()
        for line in book.lines:
            cells = {"id": _as_text(line.id), "message": line.message}
            if line.trade and line.row in results:
                cells |= _numbers(results[line.row], line.quantity, paths.get(line.trade.model, []))
            writer.writerow(cells)

    messages = [line.message for line in book.lines if line.message]
    for message in messages[:_MESSAGES_SHOWN]:
        _say(message)
    if len(messages) > _MESSAGES_SHOWN:
        _say(f"the message column has {len(messages) - _MESSAGES_SHOWN:,} more")
    if failed := len(book.lines) - len(results):
        _say(f"no price for {failed:,} of {len(book.lines):,} rows")
    return 1 if failed else 0


def _evaluate(lines: list[Line], args: argparse.Namespace) -> dict[int, Result]:
    """The results by row. Failures and warnings become the messages of their lines."""
    lines, results = [line for line in lines if line.trade], {}
    with _client(args.scheduler) as client:
        stream = outcomes(
            [line.trade for line in lines if line.trade],
            executor=client,
            jobs=args.jobs,
            risk=args.sensitivities,
            progress=sys.stderr.isatty(),
        )
        with contextlib.closing(stream):
            for k, outcome in stream:
                line = lines[k]
                if isinstance(outcome, CancelledError):
                    line.message = f"row {line.row}: the cluster was lost, or cancelled the work"
                elif not isinstance(outcome, Result):
                    line.message = f"row {line.row}: {str(outcome) or type(outcome).__name__}"
                elif math.isinf(line.quantity * float(outcome.row[quote.VALUE])):
                    line.message = f"row {line.row}, column quantity: the value overflows"
                else:
                    results[line.row] = outcome
                    if outcome.warning:
                        line.message = f"row {line.row}, for one unit: {outcome.warning}"
    return results


@contextlib.contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask: pip install 'kouext[dask]'") from None
    try:
        if not address.strip():  # Dask would start a cluster of its own.
            raise ValueError("the address is empty")
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address!r}: {error}") from None
    with client:
        if not client.nthreads():
            _say("the cluster has no workers yet; waiting for one")
        yield client


def _numbers(result: Result, quantity: float, paths: list[str]) -> dict[str, str]:
    numbers = {name: float(result.row[k]) * quantity for name, k in _RESULTS.items()}
    numbers["error"] = abs(numbers["error"])
    if result.slopes is not None:
        numbers |= {path: float(x) * quantity for path, x in zip(paths, result.slopes, strict=True)}
    return {name: repr(x + 0.0) for name, x in numbers.items() if not math.isnan(x)}  # No -0.0.


def _as_text(cell: str) -> str:
    """A cell that no spreadsheet runs as a formula."""
    return "'" + cell if cell.startswith(("=", "+", "-", "@")) else cell


def _say(message: str) -> None:
    print(f"kouext: {message}", file=sys.stderr)
