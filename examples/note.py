"""A worst-of autocallable: its price, its fair coupon, and its value and delta by the spots."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

import kouext as kx

crashes = kx.Jumps(0.8, kx.DoubleExponential(0.25, 16, 9), kx.DoubleExponential(0.3, 14, 8))
model = kx.KouModel((0.18, 0.23), rho=0.6, rate=0.035, dividend_yield=(0.03, 0.015), jumps=crashes)
spot = 4500, 82
note = kx.Autocallable(
    [0.25, 0.5, 0.75, 1],
    fixings=spot,
    coupon=0.02,
    coupon_barrier=0.7,
    memory=True,
    knock_in=0.6,
    notional=100,
)

quote = kx.price(model, note, spot=spot)
print(f"With {note.coupon:.2%} a quarter it is worth {quote.value:.4f} +/- {quote.error:.0e}.")

# Without an issuer's call the value is linear in the coupon, so two prices give the fair one.
bare = kx.price(model, replace(note, coupon=0), spot=spot).value
fair_coupon = note.coupon * (note.notional - bare) / (quote.value - bare)
print(f"It is worth par with {fair_coupon:.3%} a quarter.")

# One call prices all the spots. A picture needs no more than a cent.
shares, others = np.linspace(0.4, 1.3, 91), (0.7, 0.85, 1.0)
spots = np.array([[(share, other) for share in shares] for other in others]) * spot
ladder = kx.price(model, note, spot=spots, tol=0.01)

figure = Figure(figsize=(10, 4), layout="constrained")
left, right = figure.subplots(1, 2)
for other, values, deltas in zip(others, ladder.value, ladder.delta[..., 0], strict=True):
    left.plot(100 * shares, values, label=f"Asset 2 at {other:.0%}")
    right.plot(100 * shares, deltas * spot[0] / 100)
for axes, label in ((left, "Value"), (right, "Delta to asset 1, per 1% of its fixing")):
    axes.set(xlabel="Asset 1, in % of its fixing", ylabel=label)
    axes.axvline(100 * note.knock_in, color="grey", linestyle=":", label="Knock-in")
    axes.axvline(100 * note.autocall, color="grey", linestyle="--", label="Autocall")
left.legend()
figure.savefig("note.png")
print("The value and the delta are in note.png.")
