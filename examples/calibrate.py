"""From two option chains to a fit, a marked correlation, a note's price and its vegas.

The quotes in index.csv and stock.csv were made from a model, with noise and rounding.
"""

import csv
from pathlib import Path

import kouext as kx

TODAY, SPOT = "2026-12-28", (4500, 82)


def rows(name: str) -> list[dict[str, str]]:
    return list(csv.DictReader(Path(__file__).with_name(name).read_text().splitlines()))


law = kx.DoubleExponential(p_up=0.5, eta_up=10, eta_down=10)
start = kx.KouModel((0.2, 0.2), 0, 0.03, dividend_yield=(0.02, 0.01), jumps=kx.Jumps(1, law, law))

observed = []
for row in rows("index.csv"):
    put, maturity = kx.Put(float(row["strike"]), "asset1"), kx.years(TODAY, row["expiry"])
    observed.append(kx.Observed(put, maturity, volatility=float(row["implied_vol"])))
for row in rows("stock.csv"):
    strike, maturity = float(row["strike"]), kx.years(TODAY, row["expiry"])
    if (row["type"] == "call") == (strike > SPOT[1]):  # Out of the money.
        option = (kx.Call if row["type"] == "call" else kx.Put)(strike, "asset2")
        middle = (float(row["bid"]) + float(row["ask"])) / 2
        # Risk is in the numbers that are observed, so vegas need volatilities.
        volatility = kx.implied_volatility(start, option, maturity, SPOT, price=middle)
        observed.append(kx.Observed(option, maturity, volatility=volatility))

fit = kx.calibrate(start, observed, SPOT, curves=("sigma", "intensity"))
print(f"{len(observed)} quotes are fitted to {100 * fit.rms:.2f} points of volatility.")
print(f"They do not determine {', '.join(fit.undetermined)}.")

# A fit from the marked model keeps the mark, and its risk is that of the marked model.
fit = kx.calibrate(fit.model.with_total_correlation(0.6), observed, SPOT)
note = kx.Autocallable([0.5, 1, 1.5, 2], fixings=SPOT, coupon=0.04, knock_in=0.6, notional=100)
quote = kx.price(fit.model, note, spot=SPOT)
print(f"With a correlation of 0.6 the note is worth {quote.value:.2f}.")

vegas = fit.risk(note) / 100
print("Its vegas, for a point of volatility:")
smiles: dict[tuple[str, float], list[str]] = {}
for seen, vega in zip(observed, vegas, strict=True):
    cell = f"{seen.payoff.strike:6g}:{vega:z7.3f}"
    smiles.setdefault((seen.payoff.on, seen.maturity), []).append(cell)
for (asset, maturity), cells in smiles.items():
    print(f"{asset} {maturity:4.2f}y", *cells)
