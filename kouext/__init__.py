"""Options on two assets under the Kou jump-diffusion model."""

from kouext import _kernels, _pickles, operators, paper, plotting, schemes, stability
from kouext.books import Trade, price_many
from kouext.books.price_book import price_book
from kouext.calibration import Fit, Observed, calibrate, implied_volatility
from kouext.chains import Chain, calibrate_chains, read_chain, sample_chains
from kouext.contracts import Autocallable, KnockIn, KnockOut
from kouext.curves import Curve
from kouext.dates import years
from kouext.errors import AccuracyWarning, ConvergenceError
from kouext.grid import Grid
from kouext.inputs.model_file import load_model, save_model
from kouext.leverage import Leverage
from kouext.levy import CGMY, NormalInverseGaussian, VarianceGamma
from kouext.model import DoubleExponential, Jumps, KouModel
from kouext.operators import System, discretize
from kouext.payoffs import Call, DigitalCall, DigitalPut, Put
from kouext.pricing.chain import price_chain
from kouext.pricing.correlation import mark_correlation
from kouext.pricing.outcomes import Outcomes, outcomes
from kouext.pricing.price import price
from kouext.pricing.quote import Quote
from kouext.pricing.sensitivities import sensitivities
from kouext.pricing.solution import Solution
from kouext.pricing.solve import solve
from kouext.schemes import march

__version__ = "0.3.0"

_pickles.register()

__all__ = [
    "AccuracyWarning",
    "Autocallable",
    "CGMY",
    "Call",
    "Chain",
    "ConvergenceError",
    "Curve",
    "DigitalCall",
    "DigitalPut",
    "DoubleExponential",
    "Fit",
    "Grid",
    "Jumps",
    "KnockIn",
    "KnockOut",
    "KouModel",
    "Leverage",
    "NormalInverseGaussian",
    "Observed",
    "Outcomes",
    "Put",
    "Quote",
    "Solution",
    "System",
    "Trade",
    "VarianceGamma",
    "build_info",
    "calibrate",
    "calibrate_chains",
    "discretize",
    "implied_volatility",
    "load_model",
    "march",
    "mark_correlation",
    "operators",
    "outcomes",
    "paper",
    "plotting",
    "price",
    "price_book",
    "price_chain",
    "price_many",
    "read_chain",
    "sample_chains",
    "save_model",
    "schemes",
    "sensitivities",
    "solve",
    "stability",
    "years",
]


def build_info() -> dict[str, str | int]:
    """The version, the instruction set in use, and the threads that a large grid gets."""
    return {"version": __version__, "simd": _kernels.SIMD, "threads": _kernels.most_threads()}
