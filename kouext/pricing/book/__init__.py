"""Many trades at once, on the cores of this machine or on a cluster."""

from kouext.pricing.book.many import price_many
from kouext.pricing.book.trade import Trade

__all__ = ["Trade", "price_many"]
