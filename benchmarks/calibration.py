"""Fits to the DAX, beside `calibrate` of fourier-option-pricer, from the extra `bench`."""

from functools import partial

import numpy as np

import kouext as kx
from benchmarks.timing import best, milliseconds, table
from tests.reference import dax

RATE = 0.036  # The rival takes no curve, so all get this.
# Each is sigma, the intensity, p_up, eta_up and eta_down.
STARTS = (0.2, 1, 0.4, 10, 5), (0.12, 0.5, 0.4, 5, 6.67), (0.3, 1, 0.5, 10, 10)


def ours(
    start: tuple[float, ...], observed: list[kx.Observed], curves: tuple[str, ...] = ()
) -> float:
    sigma, intensity, *law = start
    jumps = kx.Jumps(intensity, kx.DoubleExponential(*law), kx.DoubleExponential(*law))
    model = kx.KouModel((sigma, sigma), 0, RATE, jumps=jumps)
    return kx.calibrate(model, observed, (dax.SPOT, dax.SPOT), curves=curves).rms


def rival(start: tuple[float, ...]) -> float:
    from foureng import KouParams
    from foureng.surface.model_calibration import MarketQuotes, calibrate

    maturities, strikes = np.meshgrid(dax.MATURITIES, dax.STRIKES, indexing="ij")
    columns = (x.ravel() for x in (maturities, strikes, dax.VOLATILITIES))
    return calibrate("kou", MarketQuotes(dax.SPOT, RATE, 0, *columns), KouParams(*start)).rmse_iv


def denser(times: int) -> list[kx.Observed]:
    """The same smiles, at so many times as many strikes."""
    strikes = np.linspace(dax.STRIKES[0], dax.STRIKES[-1], times * len(dax.STRIKES))
    return [
        kx.Observed(kx.Put(strike, "asset1"), maturity, volatility=volatility)
        for maturity, smile in zip(dax.MATURITIES, dax.VOLATILITIES, strict=True)
        for strike, volatility in zip(strikes, np.interp(strikes, dax.STRIKES, smile), strict=True)
    ]


def run() -> list[str]:
    try:
        rival(STARTS[0])
    except ImportError:
        return ["This needs fourier-option-pricer: run `pip install -e '.[bench]'`."]
    observed, rows = dax.observed(), []
    for start in STARTS:
        fits = {
            "fourier-option-pricer": partial(rival, start),
            "constant": partial(ours, start, observed),
            "curves": partial(ours, start, observed, ("sigma", "intensity")),
        }
        times = best(*fits.values())
        for (name, fit), time in zip(fits.items(), times, strict=True):
            cells = f"{100 * fit():.2f}", milliseconds(time), f"{time / times[0]:.2f}"
            rows.append((start, name, *cells))
    chains = [denser(times) for times in (1, 10, 100)]
    times = best(*(partial(ours, STARTS[0], chain) for chain in chains), rounds=2)
    growth = [
        (f"{len(chain):,}", milliseconds(time), f"{time / times[0]:.1f}")
        for chain, time in zip(chains, times, strict=True)
    ]
    return [
        *table(("Start", "Fit", "Error, points", "Time", "÷ the rival's"), rows),
        "",
        *table(("Quotes", "Constant fit", "÷ the first"), growth),
    ]
