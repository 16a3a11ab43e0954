"""The schemes and sizes that a study compares."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from kouext import _checks as check
from kouext.schemes import CNAB, CNFE, IETR, MCS2, SC2A, Scheme, names

Schemes = Scheme | str | Iterable[Scheme | str]

SEVEN = tuple(names.SCHEMES)

# N'/N, which makes the work about equal among the paper's IMEX schemes, and among its ADI schemes.
_SHARES = {CNFE: 2, CNAB: 2, SC2A: 2, IETR: 1.5, MCS2: 1.5}


@dataclass(frozen=True)
class Entrant:
    scheme: Scheme
    label: str

    def steps(self, n: int) -> int:
        """The paper's N'."""
        return check.integer("N'", int(n * _SHARES.get(type(self.scheme), 1)), 1, check.MAX_STEPS)


def several(name: str, value: Any) -> list[Any]:
    """One item or many, as a list that is not empty."""
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not items:
        raise ValueError(f"{name} must not be empty")
    return items


def entrants(schemes: Schemes, solver: str) -> list[Entrant]:
    """An IMEX scheme that is given by name gets `solver`. An instance is taken as it is."""
    result = []
    for given in several("schemes", schemes):
        scheme: Any = names.resolve(given)
        if isinstance(given, str) and hasattr(scheme, "solver"):
            scheme = dataclasses.replace(scheme, solver=solver)
        result.append(Entrant(scheme, names.label(scheme, solver)))
    return result
