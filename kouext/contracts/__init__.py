"""What contracts pay, and when. There are no numerics here."""

from kouext.contracts.contract import Contract, lower

__all__ = ["Contract", "lower"]
