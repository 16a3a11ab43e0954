"""The law of the two log prices over a period in which the model's coefficients are constant.

`kouext.lowering` makes a `Dynamics` of a `KouModel` and two times. The operators are assembled from
that alone, and the Fourier method reads nothing else. The PIDE pricer, the engines and Monte Carlo
also hold the model, which gives them its knots, its dividends and the `Dynamics` of each period.

dynamics          `Dynamics`: a `diffusion`, the rates, and independent sources of jumps
source            what the numerics may ask of any such source
compound_poisson  Kou's jumps
rays              jumps whose sizes in the two assets are proportional
infinite          jumps of infinite activity, and the rays that stand in for them on a grid
"""

from kouext.dynamics.compound_poisson import CompoundPoisson, Law
from kouext.dynamics.dynamics import Dynamics
from kouext.dynamics.infinite import Subordinated, TemperedStable
from kouext.dynamics.rays import Rays
from kouext.dynamics.source import DOWN, UP, Source

__all__ = [
    "DOWN",
    "UP",
    "CompoundPoisson",
    "Dynamics",
    "Law",
    "Rays",
    "Source",
    "Subordinated",
    "TemperedStable",
]
