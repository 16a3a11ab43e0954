"""From a name to its scheme, and back."""

import dataclasses
from typing import Any

from kouext import _checks as check
from kouext.schemes.adi import MCS, MCS2, SC2A
from kouext.schemes.imex import CNAB, CNFE, CNFI, IETR
from kouext.schemes.protocol import Scheme

SCHEMES: dict[str, Scheme] = {
    kind.__name__.lower(): kind() for kind in (CNFE, CNFI, IETR, CNAB, MCS, MCS2, SC2A)
}


def resolve(scheme: Any) -> Scheme:
    """The scheme that an instance or a name stands for."""
    if isinstance(scheme, type) and issubclass(scheme, Scheme):
        raise TypeError(f"scheme must be an instance or a name; write {scheme.__name__}()")
    if not isinstance(scheme, Scheme):
        return SCHEMES[check.choice("scheme", scheme, SCHEMES)]
    if not set(scheme.history) <= {"values", "jump"}:
        raise ValueError(f"history must be a tuple of 'values' and 'jump', got {scheme.history!r}")
    return scheme


def label(scheme: Scheme, solver: str = "bicgstab") -> str:
    """The name of the class, with the parameters that differ from the usual ones."""
    name = type(scheme).__name__
    if not dataclasses.is_dataclass(scheme):
        return name if type(scheme).__repr__ is object.__repr__ else repr(scheme)
    changed = ", ".join(
        f"{field.name}={value:g}" if isinstance(value, float) else f"{field.name}={value!r}"
        for field in dataclasses.fields(scheme)
        for value in [getattr(scheme, field.name)]
        if repr(value) != repr(solver if field.name == "solver" else field.default)
    )
    return f"{name}({changed})" if changed else name
