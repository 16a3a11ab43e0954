"""Diagonal operators, on which a scheme solves many scalar equations at once."""

from typing import Any

import scipy.sparse as sp

from kouext.operators.base import Operator
from kouext.operators.fields import Field


class Diagonal(Operator):
    """Multiplication by a vector, entry by entry."""

    def __init__(self, entries: Field) -> None:
        super().__init__(len(entries), entries.dtype)
        self._entries = entries

    def _times(self, x: Field) -> Field:
        return self._entries * x

    def _matrix(self) -> Any:
        return sp.diags_array(self._entries, format="csr")

    def _resolvent(self, c: float, solver: str) -> Operator:
        return Diagonal(1 / (1 - c * self._entries))

    def _scaled(self, c: complex) -> Operator:
        return Diagonal(c * self._entries)

    def _plus(self, other: Operator) -> Operator | None:
        return Diagonal(self._entries + other._entries) if isinstance(other, Diagonal) else None

    def _after(self, other: Operator) -> Operator | None:
        return Diagonal(self._entries * other._entries) if isinstance(other, Diagonal) else None

    def _adjoint(self) -> Operator:
        return Diagonal(self._entries.conj())
