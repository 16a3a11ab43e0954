"""The note file: TOML with the arguments of `Autocallable`."""

import datetime
from pathlib import Path
from typing import Any

from kouext.contracts import Autocallable
from kouext.contracts.times import among
from kouext.files import toml_file as toml

_FOR_EACH_TIME = ("autocall", "coupon", "coupon_barrier")


def load_note(path: Path, today: datetime.date | None) -> Autocallable:
    """What is left of the note after today. Every fault is a ValueError that names the file."""
    with toml.reading(path) as terms:
        toml.check_keys(terms, "", *toml.arguments(Autocallable))
        given = _listed(terms["times"])
        times = toml.increasing_times(given, "times", today)
        past = sum(map(toml.is_past, given, times))
        if times and past == len(times):
            raise ValueError(f"the note has expired: its last observation was on {given[-1]}")
        terms["times"] = times[past:]
        for key in _FOR_EACH_TIME:
            if isinstance(values := terms.get(key), list):
                if len(values) != len(times):
                    raise ValueError(
                        f"{key} must be one number, or one for each of the {len(times)} times, "
                        f"got {len(values)}"
                    )
                terms[key] = values[past:]
        if calls := _times(terms, "issuer_calls", today):
            calls = [*among("issuer_calls", calls, tuple(times))]
            terms["issuer_calls"] = [time for time in calls if time in times[past:]]

        monitoring = terms.get("monitoring", "maturity")
        if isinstance(monitoring, str):
            monitored = past > 0 and monitoring.lower() == "continuous"
        else:
            monitoring = _times(terms, "monitoring", today)
            terms["monitoring"] = [time for time in monitoring if time >= 0]
            monitored = past > 0 or any(time < 0 for time in monitoring)
        note = Autocallable(**terms)
        _check_past(terms, monitored and note.knock_in is not None, past > 0 and note.memory)
        return note


def _listed(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]


def _times(terms: dict[str, Any], key: str, today: datetime.date | None) -> list[float]:
    given = enumerate(_listed(terms.get(key, [])))
    return [toml.time_of(time, f"{key}[{k}]", today) for k, time in given]


def _check_past(terms: dict[str, Any], may_have_knocked: bool, may_have_missed: bool) -> None:
    """Refuses a running note that leaves its past to the defaults, which describe a new one."""
    applies = {"knocked_in": may_have_knocked, "missed_coupons": may_have_missed}
    if missing := [key for key in applies if applies[key] and key not in terms]:
        raise ValueError(
            f"the note has past observations, so it must state {' and '.join(missing)}; a note to "
            "which nothing has happened has knocked_in = false and missed_coupons = 0"
        )
