"""The discretised equation, as SciPy linear operators that also work in place."""

from kouext.operators.base import Operator
from kouext.operators.fields import Add, Field
from kouext.operators.system import System, discretize

__all__ = ["Add", "Field", "Operator", "System", "discretize"]
