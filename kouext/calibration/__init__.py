"""From market quotes to a model, and to risk in the quotes.

black       Black's formula and its inverse, under `implied`
smiles      Europeans on one asset by Fourier, with their derivatives
quotes      the `observed` ones as arrays, and in Black's terms
comparison  one model against all the quotes: residuals and their Jacobian
unknowns    the free parameters, their curves and their limits
search      the stages from the start to the best model, each of them a `descent`
parametric  that search as a whole, and how its result follows the quotes
local/      the fit of local volatility, which starts with a parametric one
risk        a trade's derivatives in the quotes, and the map to its vegas
fit         `calibrate`, and the `Fit` with its `plot`
"""

from kouext.calibration.fit import Fit, calibrate
from kouext.calibration.implied import implied_volatility
from kouext.calibration.observed import Observed

__all__ = ["Fit", "Observed", "calibrate", "implied_volatility"]
