"""`price_book`: the command `kouext book` for pandas."""

import datetime
import os
import warnings
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kouext import _checks as check
from kouext.books.book_file import Book, read_book
from kouext.books.book_risk import plan_risk
from kouext.books.many import outcomes
from kouext.books.result_table import NUMBERS, ResultTable
from kouext.errors import AccuracyWarning
from kouext.files.cells import Day, Number
from kouext.files.notation import naming_arguments
from kouext.files.table import with_named_index
from kouext.model import KouModel
from kouext.pricing.vegas import Fitted

if TYPE_CHECKING:
    from pandas import DataFrame


def price_book(
    book: "DataFrame | str | os.PathLike[str]",
    model: KouModel | Fitted | str | os.PathLike[str] | None = None,
    *,
    today: Any = None,
    sensitivities: bool = False,
    vega: bool = False,
    keep_columns: bool = False,
    tol: float | None = None,
    rtol: float | None = None,
    method: str = "pide",
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    executor: Any = None,
    progress: bool = False,
) -> "DataFrame":
    """The value, error and Greeks of each row of a book, with the book's index.

    A row that cannot be priced gets a `message`, and NaN for its numbers. A warning says how many
    there are, which columns were ignored, and how doubtful cells were read.

    Parameters
    ----------
    book
        A DataFrame with the columns of a book, or the path of a CSV file or a workbook. A
        DataFrame needs no `id`. The named levels of its index count as columns, and the files
        that it names are relative to the working directory.
    model
        That of the rows that name none, or a `Fit`, or the path of a model file. A model with a
        date is rolled to `today`. Without `today`, the models' date serves, and a warning names it.
    vega
        Whether to add a column for each asset and quoted expiry, as in `Fit.vegas`, and `cega`, the
        change of value for one point of the correlation. It needs a `Fit`, or the file of one.
    today, sensitivities, keep_columns, tol, rtol, method, dates, decimal, sheet, encoding
        As the flags of ``kouext book``.
    executor, progress
        As in `price_many`.

    Examples
    --------
    >>> import pandas as pd
    >>> terms = dict(payoff="put", on="average", maturity=1, spot1=100, spot2=100)
    >>> book = pd.DataFrame({"strike": [90, 100], **terms})
    >>> model = KouModel(sigma=(0.12, 0.15), rho=0.3, rate=0.05)
    >>> price_book(book, model)["value"].round(2).tolist()
    [0.35, 2.25]
    """
    try:
        import pandas as pd
    except ImportError:
        raise ImportError("price_book needs pandas: pip install 'kouext[pandas]'") from None
    if isinstance(book, pd.DataFrame):
        source = with_named_index(book)
    elif isinstance(book, str | os.PathLike):
        source = Path(book)
    else:
        raise TypeError(f"book must be a DataFrame or a path, got {type(book).__name__}")
    listed, vega = check.flag("sensitivities", sensitivities), check.flag("vega", vega)
    keep = check.flag("keep_columns", keep_columns)
    if isinstance(model, str | os.PathLike):
        model = Path(model)
    elif model is not None and not isinstance(model, Fitted):
        check.instance("model", model, KouModel)
    notation = {"decimal": decimal, "dates": dates, "sheet": sheet, "encoding": encoding}
    try:
        read = read_book(
            source, model, today=today, vega=vega, tol=tol, rtol=rtol, method=method, **notation
        )
        risk = plan_risk(read, listed, vega)
    except ValueError as error:
        raise ValueError(naming_arguments(str(error))) from None
    for notice in read.notices:
        warnings.warn(naming_arguments(notice), stacklevel=2)
    for line in read.lines:
        line.message = naming_arguments(line.message)

    lines = [line for line in read.lines if line.trade]
    trades = [line.trade for line in lines if line.trade]
    columns = [line.risk for line in lines]
    stream = outcomes(trades, executor=executor, risk=risk, columns=columns, progress=progress)
    with closing(stream):
        for k, outcome in stream:
            lines[k].settle(outcome)
    _warn_of_messages(read)

    table = ResultTable(read, keep)
    header = table.header
    result = pd.DataFrame([[*map(_value, row)] for row in table.rows()], columns=header)
    result = result.astype(dict.fromkeys(NUMBERS, float))
    if isinstance(source, Path):
        return result
    # The titles count as row 1. Empty rows and totals come back, and own columns keep their types.
    result = result.set_axis([line.row - 2 for line in read.lines]).reindex(range(len(source)))
    result["message"] = result["message"].fillna("")
    for name, k in zip(header[: header.index("value")], read.titles, strict=False):
        is_column = k < len(source.columns)  # Without an id, the index serves.
        result[name] = (source.iloc[:, k] if is_column else source.index.to_flat_index()).array
    return result.set_axis(source.index)


def _value(cell: str | float) -> Any:
    if isinstance(cell, Day):
        return datetime.datetime.fromisoformat(cell)
    if isinstance(cell, Number):
        return int(cell) if cell.lstrip("-").isdigit() else float(cell)
    return cell


def _warn_of_messages(book: Book) -> None:
    failed = [line.message for line in book.lines if not line.result]
    if failed:
        count = f"{len(failed):,} of {len(book.lines):,} rows"
        warnings.warn(f"no price for {count}; the first is {failed[0]}", stacklevel=3)
    if missed := [line.message for line in book.lines if line.result and line.message]:
        count = f"{len(missed):,} of {len(book.lines):,} rows"
        warnings.warn(
            f"{count} missed the tolerance; the first is {missed[0]}",
            AccuracyWarning,
            stacklevel=3,
        )
