from typing import Any

from kouext._checks import Array

def blend(
    out: Array,
    terms: tuple[tuple[float, int | None, int | None], ...],
    fields: list[Any],
    threads: int,
) -> None: ...
