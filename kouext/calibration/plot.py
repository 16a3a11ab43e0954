"""The picture of a fit."""

from typing import TYPE_CHECKING

import numpy as np

from kouext import _checks as check
from kouext import _figure
from kouext.calibration.comparison import Comparison

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ASSETS = ("asset1", "asset2")
_PANEL = (7, 5)  # A panel has this size in inches.


def smiles(
    at: Comparison, outliers: tuple[int, ...], asset: str | None, ax: "Axes | None"
) -> "Axes":
    _figure.require_matplotlib()
    from matplotlib import pyplot

    quoted = [k for k in (0, 1) if (at.quotes.options.asset == k).any()]
    if asset is not None:
        quoted = [k for k in quoted if _ASSETS[k] == check.choice("asset", asset, _ASSETS)]
    if not quoted:
        raise ValueError(f"there is no smile to draw: no put or call is on {asset or 'one asset'}")
    if ax is None:
        size = _PANEL[0] * len(quoted), _PANEL[1]
        panels = pyplot.figure(figsize=size, layout="constrained").subplots(1, len(quoted))
    elif len(quoted) > 1:
        raise ValueError("both assets are quoted; choose asset='asset1' or 'asset2' for this ax")
    else:
        panels = _figure.axes(ax)
    for k, panel in zip(quoted, np.ravel(panels), strict=True):
        _draw(at, np.isin(at.quotes.vanillas, outliers), k, panel)
    first: Axes = np.ravel(panels)[0]
    return first


def _draw(at: Comparison, outlying: np.ndarray, asset: int, ax: "Axes") -> None:
    from matplotlib import colormaps

    strike, market, model = at.black.strike, 100 * at.market, 100 * at.volatility
    own, maturities = at.quotes.options.asset == asset, at.quotes.maturities
    expiries = np.unique(maturities[own])
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(expiries)))  # The rest is too pale.
    for expiry, colour in zip(expiries, colours, strict=True):
        rows = np.flatnonzero(own & (maturities == expiry))
        rows = rows[strike[rows].argsort()]
        marker = "_" if len(rows) == 1 else None
        ax.plot(strike[rows], model[rows], color=colour, marker=marker, label=f"{expiry:.3g}")
        inliers = rows[~outlying[rows]]
        ax.plot(strike[inliers], market[inliers], "o", color=colour, markersize=3)
    if (rows := np.flatnonzero(own & outlying)).size:
        # They would flatten the picture, so those beyond it are drawn on its edge.
        heights = market[rows].clip(*ax.get_ylim())
        ax.plot(strike[rows], heights, "rx", label="wild", clip_on=False, scaley=False)
    title = f"Asset {asset + 1}: market (dots) and model (lines)"
    ax.set(xlabel="strike", ylabel="implied volatility, %", title=title)
    ax.legend(title="years", fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
