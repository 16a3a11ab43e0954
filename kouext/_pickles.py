"""Keeps the pickles of earlier releases loading.

A pickle names the module and the class of every object in it, private ones too, and holds their
attributes by name. Whatever has been moved or renamed since a release is therefore entered here,
and nowhere else. tests/release/ has pickles from each release.
"""

import sys
import types
from typing import Any

from kouext.books import Trade
from kouext.contracts import knocks, timeline
from kouext.dynamics import CompoundPoisson, Law

# Each class under the name by which a release pickled it.
_CLASSES: dict[str, type] = {
    "kouext.contracts.timeline.Free": timeline.StepCondition,
    "kouext.contracts.timeline.Status": timeline.PathState,
    "kouext.dynamics.clock.Clock": CompoundPoisson,
    "kouext.dynamics.clock.Law": Law,
    "kouext.pricing.book.trade.Trade": Trade,
}
# For each class, the old and the new names of its attributes.
_ATTRIBUTES: dict[type, dict[str, str]] = {
    knocks.Knock: {"live": "survival"},
    timeline.Timeline: {"between": "condition", "statuses": "states"},
}


def register() -> None:
    for path, kind in _CLASSES.items():
        module, _, name = path.rpartition(".")
        setattr(sys.modules.setdefault(module, types.ModuleType(module)), name, kind)
    for kind in _ATTRIBUTES:
        kind.__setstate__ = _restore  # type: ignore[attr-defined]


def _restore(self: Any, stored: dict[str, Any]) -> None:
    names = _ATTRIBUTES[type(self)]
    vars(self).update({names.get(name, name): value for name, value in stored.items()})
