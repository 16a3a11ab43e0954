"""A model for each kind of jump that becomes rays."""

import pytest

import kouext as kx

SPOT = 100.0, 95.0
LAWS = kx.DoubleExponential(0.3, 12, 7), kx.DoubleExponential(0.45, 9, 6)
JUMPS = {
    "coupled": kx.Jumps(2, *LAWS, coupling=0.7),
    "vg": kx.VarianceGamma((0.2, 0.25), (-0.15, -0.1), 0.5, 0.25),
    "nig": kx.NormalInverseGaussian((0.2, 0.25), (-0.15, -0.1), -0.4, 0.25),
    "cgmy": kx.CGMY(0.5, 6, 12, 0.5, loadings=(1, -0.7)),
}
MODELS = {
    name: kx.KouModel((0.12, 0.2), 0.3, 0.05, dividend_yield=(0.01, 0), jumps=jumps)
    for name, jumps in JUMPS.items()
}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
