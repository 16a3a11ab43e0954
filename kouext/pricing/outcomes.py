"""`outcomes`: how a note is likely to end, and what it is likely to pay."""

import dataclasses
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kouext import _checks as check
from kouext import _drawing as drawing
from kouext._checks import Array
from kouext.contracts import Autocallable, note_legs, note_probes, remaining
from kouext.engines.request import surveyed
from kouext.errors import AccuracyWarning
from kouext.model import KouModel
from kouext.pide import probes
from kouext.pricing.request import request

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TOLERANCE = 1e-4  # Of each chance, and of each payment as a share of the notional.
# An issuer is nearly indifferent near its boundary, so a tiny error in a value moves a chance.
_TOLERANCE_WITH_CHOICE = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Outcomes:
    """How a note ends under the pricing measure, over its observations from today on.

    Attributes
    ----------
    times
        Those observations, in years from today.
    called
        For each, the chance that the note ends by a call at exactly that time.
    payments
        For each, the expected amount that is fixed then. It includes the notional, and is not
        discounted.
    loss
        The chance that the note reaches its last date uncalled, and redeems below its notional.
    expected_life
        The expected years until the observation that ends it.
    """

    times: Array
    called: Array
    payments: Array
    loss: float
    expected_life: float

    def __post_init__(self) -> None:
        for name in "times", "called", "payments":
            vars(self)[name] = column = check.reals(name, getattr(self, name)).copy()
            column.flags.writeable = False
            if column.ndim != 1 or column.shape != self.times.shape:
                raise ValueError(f"{name} must be a list with one number for each of the times")
        for name in "loss", "expected_life":
            vars(self)[name] = check.number(name, getattr(self, name))

    def __eq__(self, other: object) -> bool:
        return self._terms == other._terms if isinstance(other, Outcomes) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._terms)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._terms

    def __repr__(self) -> str:
        return (
            f"<Outcomes of {len(self.times)} observations: called {self.called.sum():.1%}, "
            f"loss {self.loss:.1%}, expected life {self.expected_life:.2f} years>"
        )

    def to_frame(self) -> Any:
        """A pandas DataFrame with the columns time, called and payment, and a row for each time.

        Its `attrs` hold `loss` and `expected_life`.
        """
        try:
            import pandas as pd
        except ImportError:
            raise ImportError("to_frame needs pandas: pip install 'kouext[pandas]'") from None
        frame = pd.DataFrame({"time": self.times, "called": self.called, "payment": self.payments})
        frame.attrs.update(loss=self.loss, expected_life=self.expected_life)
        return frame

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the chance of each ending as a bar at its time, on `ax` or on a new figure."""
        return drawing.draw_endings(self.times, self.called, self.loss, self.expected_life, ax)

    @property
    def _terms(self) -> tuple[Any, ...]:
        columns = (tuple(x.tolist()) for x in (self.times, self.called, self.payments))
        return *columns, self.loss, self.expected_life


def outcomes(model: KouModel, note: Autocallable, spot: ArrayLike) -> Outcomes:
    """The chances that a note is called on each date or ends in a loss, and its expected payments.

    They are those of the pricing measure, and so are no forecast. Each chance is good to 1e-4, and
    each payment to that share of the notional. An issuer calls where that lowers the note's value,
    and the results are then good to 1e-3.

    Warns
    -----
    AccuracyWarning
        If that accuracy is out of reach.

    Examples
    --------
    >>> model = KouModel(sigma=(0.2, 0.3), rho=0.6, rate=0.03)
    >>> note = Autocallable([0.5, 1], fixings=(4500, 82), coupon=0.04, knock_in=0.7, notional=100)
    >>> found = outcomes(model, note, (4500, 82))
    >>> found.called.round(3).tolist(), round(found.loss, 3)
    ([0.352, 0.12], 0.136)
    """
    left = remaining(check.instance("note", note, Autocallable))
    # On the last date an issuer never gains by a call, so it has no choice to make there.
    by_issuer = [date.issuer_call and date.time < left.maturity for date in left.observations]
    tolerance = _TOLERANCE_WITH_CHOICE if any(by_issuer) else _TOLERANCE
    least = min(check.instance("model", model, KouModel).discount(left.maturity), 1)
    asked = request(model, note, None, spot, tol=tolerance * note.notional * least)
    if asked.shape:
        raise ValueError(f"spot must be one pair (s1, s2), got shape {(*asked.shape, 2)}")
    times = np.array([date.time for date in left.observations])
    if not len(times):
        return Outcomes(times, times, times, 0.0, 0.0)
    contract = asked.contract._replace(legs=note_legs.legs(left, probed=True))
    asked = dataclasses.replace(asked, contract=contract, legs=surveyed(contract, model))
    labels = note_probes.labels(times.tolist())
    found = np.array(probes.evaluate(asked, labels))
    worth, errors = found / model.discount([label.time for label in labels])
    if errors.max() > tolerance:
        warnings.warn(
            f"the outcomes are good only to {errors.max():.2g}, and not to {tolerance:g}, within "
            "the limit on work",
            AccuracyWarning,
            stacklevel=2,
        )
    alive, paid, [loss] = np.split(worth, [len(times), 2 * len(times)])
    alive = np.minimum.accumulate(alive.clip(0, 1))
    calls = np.isfinite([date.autocall for date in left.observations]) | by_issuer
    called = calls * (np.r_[1, alive[:-1]] - alive)
    payments = note.notional * (paid + called * [date.call_amount for date in left.observations])
    life = times[-1] - called @ (times[-1] - times)
    return Outcomes(times, called, payments, float(np.clip(loss, 0, 1 - called.sum())), float(life))
