"""The parameter sets and studies of in 't Hout and Lamotte (2023), for any problem and scheme."""

from kouext.paper.accuracy import (
    ErrorCurve,
    convergence,
    greek_convergence,
    intensity_dependence,
    mesh_dependence,
)
from kouext.paper.levy import levy_prices
from kouext.paper.problems import SET1, SET2, SET3, SETS, Price, Problem, prices
from kouext.paper.timing import Timing, jump_timing, scheme_timing

__all__ = [
    "SET1",
    "SET2",
    "SET3",
    "SETS",
    "ErrorCurve",
    "Price",
    "Problem",
    "Timing",
    "convergence",
    "greek_convergence",
    "intensity_dependence",
    "jump_timing",
    "levy_prices",
    "mesh_dependence",
    "prices",
    "scheme_timing",
]
