"""`calibrate_chains`: from one or two chains to a model of two assets with its correlation."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

from kouext import _checks as check
from kouext.calibration import fit as fitting
from kouext.calibration.fit import Fit
from kouext.calibration.local.stages import halved
from kouext.calibration.risk import twin_of
from kouext.chains.carry import quotes_of, with_carry
from kouext.chains.chain import Chain
from kouext.curves import Curve
from kouext.model import DoubleExponential, Jumps, KouModel
from kouext.parameters import above, declared, nodes
from kouext.pricing.correlation import mark_correlation

_LAW = DoubleExponential(0.3, 15, 8)
START = KouModel((0.15, 0.15), 0, 0, jumps=Jumps(1, _LAW, _LAW))  # It resembles a stock index.
# A chain says nothing of how the assets move together, and its forwards fix the cost of carry.
_HELD = ("rho", "leverage", *declared(KouModel, "carry"))


def calibrate_chains(
    chain1: Chain,
    chain2: Chain | None = None,
    *,
    correlation: float | None = None,
    local: bool = True,
    jump_share: float = 0.5,
    model: KouModel | None = None,
    progress: bool = False,
) -> Fit:
    """Fit a model to the option chains of its two assets, and mark their correlation.

    The model has the chains' day, names, rate, dividends and forwards. The fit's `observed` are
    those of the first chain and then those of the second, as options on ``"asset2"``.

    Parameters
    ----------
    chain1, chain2
        From `read_chain`. Without a second, the second asset is a copy of the first.
    correlation
        That of the log prices after a year, as in `mark_correlation`. If the jumps put it out of
        reach, they all become downward, and with `local` their share is then lowered.
    local, jump_share, progress
        As in `calibrate`. Without `local`, `sigma` and the intensities become curves.
    model
        The start, with its kinds of jump. Its `rho` and couplings are kept unless there is a
        `correlation`, and with `local` so is each `p_up`. By default the two assets jump together,
        and with `local` only downwards.

    Examples
    --------
    >>> import pandas as pd
    >>> from kouext import read_chain
    >>> smile = pd.DataFrame({"strike": [80, 100, 120], "implied_vol": [0.26, 0.2, 0.17]})
    >>> chain = read_chain(smile, rate=0.03, spot=100, expiry=1, dividend_yield=0.01)
    >>> calibrate_chains(chain, correlation=0.7).rms < 0.001
    True
    """
    chains = [check.instance("chain1", chain1, Chain)]
    if chain2 is not None:
        chains.append(check.instance("chain2", chain2, Chain))
    local, share = check.flag("local", local), fitting.checked_share(jump_share)
    if correlation is not None:
        correlation = check.fraction("correlation", correlation, -1, 1)
    elif chain2 is not None and model is None:
        raise ValueError(
            "options on one asset do not say how the two move together; give the correlation of "
            "the log prices, as in correlation=0.6, or a model whose rho and coupling are kept"
        )
    if model is None:
        model = _downward(START) if local else START
    start = check.instance("model", model, KouModel).replace({"leverage": (None, None)})
    start = with_carry(start, (chains[0], chains[-1]))
    if chain2 is None:
        start = _mirrored(start)
    quotes = [quote for k, chain in enumerate(chains) for quote in quotes_of(chain, k, start)]
    observed, spot = fitting.checked_quotes(quotes), (chains[0].spot, chains[-1].spot)

    with fitting.reporting(progress) as report:
        run = functools.partial(fitting.fitted, observed=observed, spot=spot, report=report)
        for fit in _fits(run, start, len(chains), local, share):
            if chain2 is None:
                fit = dataclasses.replace(fit, model=_mirrored(fit.model), _mirrored=True)
            try:
                if correlation is not None:
                    marked = mark_correlation(fit.model, correlation, spot)
                    fit = dataclasses.replace(fit, model=marked)
            except ValueError as error:
                out_of_reach = error
            else:
                fitting.warn_of_doubts(fit)
                return fit
    raise out_of_reach


def _fits(
    run: Callable[..., Fit], start: KouModel, assets: int, local: bool, share: float
) -> Iterator[Fit]:
    """Fits whose jumps allow higher and higher correlations."""
    counted = any(isinstance(jumps, Jumps) for jumps in start.jumps)
    curves = ["sigma", "intensity"] if counted and not local else ["sigma"]
    terms = {"curves": curves, "local": local, "share": share}
    yield (fit := run(start, free=_free(start, assets, not local), **terms))
    # Two assets that may jump in opposite directions at one time cannot be closely correlated.
    if any(len({law.p_up for law in laws}) > 1 for laws in _common_laws(fit.model).values()):
        fit = run(_downward(start), free=_free(start, assets, False), **terms)
        yield (fit := dataclasses.replace(fit, on_limits=(*fit.on_limits, *_p_ups(fit.model))))
    while local and fit.model.jumps:
        share = halved(fit.jump_share)
        less = run(fit.model, free=[], curves=(), local=True, share=share / fit.jump_share)
        of_jumps = [x for x in fit.on_limits if x.startswith("jumps") and less.model.jumps]
        fit = dataclasses.replace(
            less,
            undetermined=fit.undetermined if less.model.jumps else (),
            on_limits=(*of_jumps, *less.on_limits),
            jump_share=less.jump_share * fit.jump_share,
        )
        yield fit


def _free(model: KouModel, assets: int, directions: bool) -> list[str]:
    """The paths that the chains can determine, with each curve as a whole."""
    found = {path: term for path, term, _ in nodes(model) if isinstance(term, float | Curve)}
    held = {twin_of(path) for path in found if assets == 1 and twin_of(path) != path}
    if not directions:
        held.update(_p_ups(model))
        held.update(x.replace("p_up", "eta_up") for x in _p_ups(model) if not found[x])
    return [
        path
        for path in found
        if not (path.startswith(_HELD) or path.endswith(".coupling") or path in held)
        and found.keys().isdisjoint(above(path))
    ]


def _common_laws(model: KouModel) -> dict[int, Any]:
    """The laws of each `Jumps` that moves both assets, by its index."""
    jumps = enumerate(model.jumps)
    return {k: entry.laws for k, entry in jumps if isinstance(entry, Jumps) and all(entry.laws)}


def _p_ups(model: KouModel) -> list[str]:
    return [f"jumps[{k}].asset{asset}.p_up" for k in _common_laws(model) for asset in (1, 2)]


def _downward(model: KouModel) -> KouModel:
    return model.replace(dict.fromkeys(_p_ups(model), 0.0))


def _mirrored(model: KouModel) -> KouModel:
    """The model whose second asset is a copy of its first."""

    def copied(jumps: Any) -> Any:
        if isinstance(jumps, Jumps):
            return dataclasses.replace(jumps, asset2=jumps.asset1)
        pairs = {name: x[:1] * 2 for name, x in vars(jumps).items() if isinstance(x, tuple)}
        return dataclasses.replace(jumps, **pairs)

    changes = {name: getattr(model, name)[:1] * 2 for name in ("sigma", "leverage")}
    kept = (x for x in model.jumps if not isinstance(x, Jumps) or x.asset1)
    return model.replace(changes | {"jumps": tuple(map(copied, kept))})
