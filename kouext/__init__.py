"""Options on two assets under the Kou jump-diffusion model."""

from kouext.errors import AccuracyWarning, ConvergenceError
from kouext.grid import Grid
from kouext.model import DoubleExponential, Jumps, KouModel
from kouext.payoffs import Call, DigitalCall, DigitalPut, Put
from kouext.pricing.price import price
from kouext.pricing.quote import Quote
