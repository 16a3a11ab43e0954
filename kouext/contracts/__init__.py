"""What contracts pay, and when. There are no numerics here."""

from kouext.contracts.barriers import KnockIn, KnockOut
from kouext.contracts.contract import Contract, lower
from kouext.contracts.notes import Autocallable
from kouext.contracts.running import remaining
from kouext.payoffs import Payoff

# What goes where a payoff goes.
Claim = Payoff | KnockOut | KnockIn | Autocallable

__all__ = ["Autocallable", "Claim", "Contract", "KnockIn", "KnockOut", "lower", "remaining"]
