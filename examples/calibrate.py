"""Fit four parameters of a model to quotes, with `model.replace` and SciPy's `least_squares`."""

import numpy as np
from scipy.optimize import least_squares

import kouext as kx

SPOT = (100, 105)
BOUNDS = {
    "sigma[0]": (0.05, 1),
    "sigma[1]": (0.05, 1),
    "rho": (-0.95, 0.95),
    "jumps[0].intensity": (0, 5),
}
OPTIONS = [
    (kx.Put(80, on="asset1"), 0.5),
    (kx.Put(100, on="asset1"), 0.5),
    (kx.Call(105, on="asset2"), 1),
    (kx.Call(130, on="asset2"), 1),
    (kx.Call(0, on="spread"), 1),
]


def values(model: kx.KouModel) -> np.ndarray:
    # Fourier prices are smooth in the parameters to rounding, as SciPy's differences need.
    return np.array([kx.price(model, *option, SPOT, method="fourier").value for option in OPTIONS])


def calibrate(start: kx.KouModel, quotes: np.ndarray) -> kx.KouModel:
    def model(x: np.ndarray) -> kx.KouModel:
        return start.replace(dict(zip(BOUNDS, x, strict=True)))

    guess = [start.parameters()[path] for path in BOUNDS]
    bounds = np.transpose(list(BOUNDS.values()))
    fit = least_squares(lambda x: values(model(x)) - quotes, guess, bounds=bounds)
    if not fit.success:
        raise RuntimeError(fit.message)
    return model(fit.x)


def main() -> None:
    laws = kx.DoubleExponential(0.4, 5, 6.6667), kx.DoubleExponential(0.6, 5.5556, 7.1429)
    start = kx.KouModel(sigma=(0.3, 0.3), rho=0, rate=0.05, jumps=kx.Jumps(1, *laws))
    # A known model stands in for the market, so that the fit can be judged.
    market = start.replace(dict(zip(BOUNDS, (0.12, 0.15, 0.3, 0.5), strict=True)))
    fitted = calibrate(start, values(market).round(4))
    print(f"{'':20}{'start':>8}{'fitted':>8}{'market':>8}")
    for path in BOUNDS:
        print(
            f"{path:20}" + "".join(f"{m.parameters()[path]:8.4f}" for m in (start, fitted, market))
        )


if __name__ == "__main__":
    main()
