"""The seven splitting schemes, and the protocol for writing another."""

from kouext.schemes.adi import MCS, MCS2, SC2A
from kouext.schemes.imex import CNAB, CNFE, CNFI, IETR
from kouext.schemes.loop import march
from kouext.schemes.protocol import Scheme, State, Step, Workspace

__all__ = [
    "CNAB",
    "CNFE",
    "CNFI",
    "IETR",
    "MCS",
    "MCS2",
    "SC2A",
    "Scheme",
    "State",
    "Step",
    "Workspace",
    "march",
]
