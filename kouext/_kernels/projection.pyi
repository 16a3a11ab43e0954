from kouext._checks import Array

def project(
    values: Array,
    trial: Array,
    given: Array,
    d: float,
    obstacle: Array,
    growth: Array,
    jump: Array,
    softness: Array,
    out: Array,
    multiplier: Array,
    guess: Array | None,
    threads: int,
) -> bool: ...
