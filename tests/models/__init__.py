"""Models whose two assets differ in everything."""

import kouext as kx

DIFFUSION = kx.KouModel((0.25, 0.18), 0.4, 0.05, dividend_yield=(0.02, 0.01))
JUMPY = kx.KouModel(
    (0.2, 0.27),
    0.5,
    0.04,
    dividend_yield=(0.03, 0.01),
    jumps=[
        kx.Jumps(0.8, kx.DoubleExponential(0.25, 16, 9), kx.DoubleExponential(0.3, 14, 7)),
        kx.Jumps(0.6, asset2=kx.DoubleExponential(0.45, 15, 12)),
    ],
)
QUARTERS = (0.25, 0.5, 0.75, 1.0)
