"""What a model is between two times. The numerics read this, and never a `KouModel`."""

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
