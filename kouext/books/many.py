"""`price_many`: the quotes of a book, in order, with warnings and errors that name the trade."""

import warnings
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any, Literal, overload

from tqdm import tqdm

from kouext import _checks as check
from kouext.books import batches, blas, cluster, workers
from kouext.books.risk import NO_RISK, Risk, RiskColumns
from kouext.books.trade import Trade
from kouext.errors import AccuracyWarning, ConvergenceError
from kouext.pricing.quote import Quote, from_table

if TYPE_CHECKING:
    from kouext.books.journal import Journal

Outcomes = Generator[tuple[int, batches.Outcome], None, None]


@overload
def price_many(
    trades: Iterable[Trade],
    *,
    executor: Any = None,
    progress: bool = False,
    errors: Literal["raise"] = "raise",
) -> list[Quote]: ...
@overload
def price_many(
    trades: Iterable[Trade], *, executor: Any = None, progress: bool = False, errors: str
) -> list[Quote | Exception]: ...
def price_many(
    trades: Iterable[Trade], *, executor: Any = None, progress: bool = False, errors: str = "raise"
) -> list[Any]:
    """The quotes of many trades, in their order. They do not depend on the executor.

    Parameters
    ----------
    trades
        Those that differ only in spot or strike share their solves.
    executor
        A `concurrent.futures` executor or a Dask `Client`, which is left running. None uses this
        machine's cores, if there is enough work to pay for starting processes.
    progress
        Whether to show a bar on standard error.
    errors
        ``"raise"`` stops at the first failure. With ``"return"`` the exception of a failed trade
        takes its place in the list.

    Warns
    -----
    AccuracyWarning
        For each trade whose `tol` is out of reach.

    Examples
    --------
    >>> from kouext import KouModel, Put
    >>> model = KouModel(sigma=(0.12, 0.15), rho=0.3, rate=0.05)
    >>> trades = [Trade(model, Put(strike), 1, (100, 100)) for strike in (90, 100)]
    >>> [round(quote.value, 2) for quote in price_many(trades)]
    [0.35, 2.25]
    """
    if not isinstance(trades, Iterable):
        raise TypeError(f"trades must be a sequence of Trade, got {trades!r}")
    trades = [check.instance(f"trades[{k}]", trade, Trade) for k, trade in enumerate(trades)]
    errors = check.choice("errors", errors, ("raise", "return"))
    quotes: list[Any] = [None] * len(trades)
    missed = {}
    with closing(outcomes(trades, executor=executor, progress=progress)) as results:
        for k, outcome in results:
            if isinstance(outcome, batches.Result):
                quotes[k] = from_table(outcome.row, outcome.method)
                if outcome.warning:
                    missed[k] = outcome.warning
            elif errors == "return":
                quotes[k] = outcome
            elif type(outcome) in (ValueError, TypeError, ConvergenceError):
                raise type(outcome)(f"{_name(trades, k)}: {outcome}") from outcome
            else:  # Another type may not be made from a message.
                outcome.add_note(f"while pricing {_name(trades, k)}")
                raise outcome
    for k in sorted(missed):
        warnings.warn(f"{_name(trades, k)}: {missed[k]}", AccuracyWarning, stacklevel=2)
    return quotes


def outcomes(
    trades: list[Trade],
    *,
    executor: Any = None,
    jobs: int | None = None,
    risk: Risk = NO_RISK,
    columns: Sequence[RiskColumns | None] = (),
    progress: bool = False,
    journal: "Journal | None" = None,
) -> Outcomes:
    """Each trade's place and outcome, as they come in from `executor` or from `jobs` processes.

    Closing it cancels the rest. The batches are those of all trades, whatever `journal` holds.
    If each trade has its `columns`, they take the place of its derivatives, which may be thousands.
    """
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask Client, got {executor!r}"
        )
    work, saved = [], journal.saved if journal else {}
    for batch in batches.gather(trades, risk):
        if outcomes := saved.get(tuple(batch.places)):
            yield from zip(batch.places, outcomes, strict=True)
        else:
            work.append(batch)
    if hasattr(executor, "get_executor"):
        finished = workers.on_cluster(work, risk, executor)
    elif executor is not None:
        finished = workers.on_executor(work, risk, executor)
    elif journal and journal.resumed and jobs != 1:
        # One of these trades may have killed the earlier run, and must not kill this one too.
        finished = workers.in_pool(work, risk, jobs)
    else:
        finished = workers.on_processes(work, risk, jobs) if jobs else workers.on_cores(work, risk)
    with blas.one_thread(), closing(finished):
        results = _by_trade(work, finished, columns, journal)
        count = sum(len(batch.places) for batch in work)
        yield from tqdm(results, total=count, unit="trade") if progress else results


def _by_trade(
    work: list[batches.Batch],
    finished: workers.Finished,
    columns: Sequence[RiskColumns | None],
    journal: "Journal | None",
) -> Outcomes:
    left = {k for batch in work for k in batch.places}
    try:
        for batch, outcomes in finished:
            if columns:
                outcomes = [*map(_in_columns, outcomes, (columns[k] for k in batch.places))]
            if journal:
                journal.save(batch.places, outcomes)
            left.difference_update(batch.places)
            yield from zip(batch.places, outcomes, strict=True)
    except cluster.Lost as error:
        yield from dict.fromkeys(sorted(left), error).items()


def _in_columns(outcome: batches.Outcome, columns: RiskColumns | None) -> batches.Outcome:
    if columns and isinstance(outcome, batches.Result) and outcome.sensitivities is not None:
        return outcome._replace(sensitivities=columns(outcome.sensitivities))
    return outcome


def _name(trades: list[Trade], k: int) -> str:
    trade = trades[k]
    return f"trades[{k}] ({trade.payoff!r}, maturity={trade.maturity:g}, spot={trade.spot})"
