"""Gives each row of a book its columns of risk, or a message that says why it has no vegas."""

import math

from kouext.books.book_file import Book
from kouext.books.risk import CEGA, NO_RISK, Hedge, Risk, RiskColumns, vegas
from kouext.errors import ConvergenceError
from kouext.model import KouModel
from kouext.pricing.correlation import dial_paths, dial_per_point
from kouext.pricing.vegas import VegaMap

_NEEDS_FIT = "a model file that kouext calibrate wrote, or in Python a Fit"


def plan_risk(book: Book, sensitivities: bool, vega: bool) -> Risk:
    """Sets `risk` on each line that keeps its trade, and returns what the workers must find."""
    if not sensitivities and not vega:
        return NO_RISK
    if vega:
        _refuse_without_vegas(book)
    # The same model from two files may have other names, and other quotes behind it.
    used = dict.fromkeys((line.model_file, line.trade.model) for line in book.lines if line.trade)
    hedges: dict[object, list[Hedge]] = {}
    more: dict[str, None] = {}
    for file, model in used:
        hedges[file, model] = []
        if vega and (vega_map := book.models.market(file).vega_map):
            own = vegas(model, vega_map, book.today)
            hedges[file, model] = [*own, _cega(model, vega_map, book.notices)]
            more |= dict.fromkeys([*vega_map.paths, *dial_paths(model)])
    risk = Risk(sensitivities, tuple(more))
    columns = {key: RiskColumns(key[1], risk, hedges[key]) for key in used}
    for line in book.lines:
        if line.trade:
            line.risk = columns[line.model_file, line.trade.model]
    return risk


def _refuse_without_vegas(book: Book) -> None:
    trades = [(line, line.trade) for line in book.lines if line.trade]
    if any(trade.method == "monte_carlo" for _, trade in trades):
        raise ValueError("Monte Carlo is too noisy for --vega; use the method pide")
    if trades and not any(book.models.market(line.model_file).vega_map for line, _ in trades):
        raise ValueError(
            f"--vega needs to know how the model follows its quotes, so it takes {_NEEDS_FIT}; "
            "for the derivatives in any model's parameters, use --sensitivities"
        )
    for line, trade in trades:
        fitted, vega_map = book.models.market(line.model_file)
        if not vega_map:
            fault = f"its model was not fitted to quotes; name {_NEEDS_FIT}"
        elif trade.model is not fitted and not _differ_in_correlation(trade.model, fitted):
            fault = (
                "it replaces a parameter, so its model no longer fits the quotes; replace only "
                "rho and the couplings"
            )
        else:
            continue
        line.trade = None
        line.message = f"row {line.row} cannot be priced with --vega, because {fault}"


def _differ_in_correlation(model: KouModel, fitted: KouModel) -> bool:
    """Whether the models are the same but for their correlation, which no quote depends on."""
    uncorrelated = dict.fromkeys(dial_paths(fitted), 0.0)
    return model.replace(uncorrelated) == fitted.replace(uncorrelated)


def _cega(model: KouModel, vega_map: VegaMap, notices: list[str]) -> Hedge:
    try:
        return Hedge(CEGA, dial_per_point(model, vega_map.spot))
    except (ValueError, ConvergenceError) as error:
        if (notice := f"cega is left empty, because {error}") not in notices:
            notices.append(notice)
        return Hedge(CEGA, {"rho": math.nan})
