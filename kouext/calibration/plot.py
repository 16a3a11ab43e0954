"""The picture of a fit."""

from typing import TYPE_CHECKING, Any

import numpy as np

from kouext import _checks as check
from kouext import _figure
from kouext._checks import Array
from kouext.calibration.local.knots import sigmas_of_rows
from kouext.calibration.quotes import Quotes
from kouext.model import KouModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ASSETS = ("asset1", "asset2")
_PANEL = (7, 4)  # A panel has this size in inches.
_MOST_SMILES = 8  # Of more expiries, so many are drawn as smiles. The errors show them all.
_POINTS = 300  # The local volatility is drawn at so many prices.


def smiles(
    quotes: Quotes,
    model: KouModel,
    residuals: Array,
    outliers: tuple[int, ...],
    asset: str | None,
    ax: "Axes | None",
) -> "Axes":
    _figure.require_matplotlib()
    from matplotlib import pyplot

    quoted = [k for k in (0, 1) if (quotes.options.asset == k).any()]
    if asset is not None:
        quoted = [k for k in quoted if _ASSETS[k] == check.choice("asset", asset, _ASSETS)]
    if not quoted:
        raise ValueError(f"there is no smile to draw: no put or call is on {asset or 'one asset'}")
    pictures = [_Picture(quotes, model, residuals, outliers, k) for k in quoted]
    if ax is not None:
        if len(quoted) > 1:
            raise ValueError(
                "both assets are quoted; choose asset='asset1' or 'asset2' for this ax"
            )
        pictures[0].smiles(ax := _figure.axes(ax))
        return ax
    rows = [_Picture.smiles]
    if any(len(x.expiries) > _MOST_SMILES or model.leverage[x.asset] for x in pictures):
        rows.append(_Picture.errors)
    if any(model.leverage[k] for k in quoted):
        rows.append(_Picture.local_volatility)
    size = _PANEL[0] * len(quoted), _PANEL[1] * len(rows) + 1
    figure = pyplot.figure(figsize=size, layout="constrained")
    panels = figure.subplots(len(rows), len(quoted), squeeze=False)
    for draw, own in zip(rows, panels, strict=True):
        for picture, panel in zip(pictures, own, strict=True):
            draw(picture, panel)
    first: Axes = panels[0, 0]
    return first


class _Picture:
    """The panels of one asset. Volatilities are in per cent."""

    def __init__(
        self, quotes: Quotes, model: KouModel, residuals: Array, outliers: Any, asset: int
    ) -> None:
        own = quotes.options.asset == asset
        self.asset, self._model = asset, model
        self._name = (model.names and model.names[asset]) or f"Asset {asset + 1}"
        self._name = self._name.replace("$", r"\$")  # Matplotlib would read a formula.
        self._strike, self._maturity = quotes.options.strike[own], quotes.maturities[own]
        self._market = 100 * quotes.market(model).volatility[own]
        self._fitted = self._market + 100 * residuals[quotes.vanillas][own]
        self._bid, self._ask = 100 * quotes.spreads(model)[:, own]
        self._outlying = np.isin(quotes.vanillas, outliers)[own]
        self.expiries = np.unique(self._maturity)

    def smiles(self, ax: "Axes") -> None:
        from matplotlib import colormaps

        strike, shown = self._strike, self.expiries
        if len(shown) > _MOST_SMILES:
            wanted = np.geomspace(shown[0], shown[-1], _MOST_SMILES)
            shown = shown[np.unique(np.abs(np.log(shown / wanted[:, None])).argmin(axis=1))]
        colours = colormaps["viridis"](np.linspace(0, 0.9, len(shown)))  # The rest is too pale.
        for expiry, colour in zip(shown, colours, strict=True):
            rows = np.flatnonzero(self._maturity == expiry)
            rows = rows[strike[rows].argsort()]
            marker, label = "_" if len(rows) == 1 else None, f"{expiry:.3g}"
            ax.plot(strike[rows], self._fitted[rows], color=colour, marker=marker, label=label)
            rows = rows[~self._outlying[rows]]
            plain, two_way = rows[np.isnan(self._bid[rows])], rows[~np.isnan(self._bid[rows])]
            ax.plot(strike[plain], self._market[plain], "o", color=colour, markersize=3)
            if two_way.size:
                sides = self._bid[two_way], self._ask[two_way]
                ax.vlines(strike[two_way], *sides, color=colour, linewidth=1, alpha=0.5)
        self._mark_outliers(ax, self._outlying & np.isin(self._maturity, shown), self._market)
        market = "market (dots)" if np.isnan(self._bid).all() else "bid to ask (bars)"
        title = f"{self._name}: {market} and model (lines)"
        if len(shown) < len(self.expiries):
            title += f", {len(shown)} of {len(self.expiries)} expiries"
        ax.set(xlabel="strike", ylabel="implied volatility, %", title=title)
        ax.legend(title="years", fontsize="small", loc="upper right", ncols=2)

    def errors(self, ax: "Axes") -> None:
        """Every quote at its strike and maturity, coloured by its error."""
        kept, errors = ~self._outlying, self._fitted - self._market
        limit = max(np.quantile(np.abs(errors[kept]), 0.99) if kept.any() else 0, 0.01)
        dots = ax.scatter(
            self._strike[kept], self._maturity[kept], 9, errors[kept], marker="s", cmap="coolwarm"
        )
        dots.set_clim(-limit, limit)
        ax.figure.colorbar(dots, ax=ax, label="model less market, points", extend="both")
        outside = kept & ((self._fitted < self._bid) | (self._fitted > self._ask))
        if outside.any() and outside.mean() < 0.1:  # More would hide the colours.
            places = self._strike[outside], self._maturity[outside]
            ax.plot(*places, "ko", fillstyle="none", markersize=5, label="outside the spread")
        if self._outlying.any():
            places = self._strike[self._outlying], self._maturity[self._outlying]
            ax.plot(*places, "kx", label="outlier")
        if ax.lines:
            ax.legend(fontsize="small", loc="lower right")
        self._label_map(ax, "strike", "errors of all quotes")

    def local_volatility(self, ax: "Axes") -> None:
        """Each row of the leverage times sigma, over the prices that its knots cover."""
        from matplotlib.colors import LogNorm
        from matplotlib.ticker import LogFormatter

        if not (leverage := self._model.leverage[self.asset]):
            ax.set_axis_off()
            return
        low, high = min(map(min, leverage.prices)), max(map(max, leverage.prices))
        low, high = max(low, self._strike.min() / 1.1), min(high, self._strike.max() * 1.1)
        edges, times = np.geomspace(low, high, _POINTS + 1), np.array(leverage.times)
        prices = np.sqrt(edges[1:] * edges[:-1])
        sigmas = sigmas_of_rows(self._model.sigma[self.asset], times)
        values = 100 * sigmas[:, None] * leverage(times[:, None], prices)
        for row, knots in zip(values, leverage.prices, strict=True):
            row[(prices < knots[0]) | (prices > knots[-1])] = np.nan
        mesh = ax.pcolormesh(edges, np.r_[times[0] / 1.5, times], values, norm=LogNorm())
        bar = ax.figure.colorbar(mesh, ax=ax, label="%", format="%g")
        bar.ax.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
        self._label_map(ax, "price", "local volatility")

    def _label_map(self, ax: "Axes", xlabel: str, title: str) -> None:
        ax.set(xlabel=xlabel, ylabel="years", yscale="log", title=f"{self._name}: {title}")
        ax.yaxis.set_major_formatter("{x:g}")

    def _mark_outliers(self, ax: "Axes", which: np.ndarray, heights: Array) -> None:
        """They would flatten the picture, so those beyond it are drawn on its edge."""
        if which.any():
            places = self._strike[which], heights[which].clip(*ax.get_ylim())
            ax.plot(*places, "rx", label="outlier", clip_on=False, scaley=False)
