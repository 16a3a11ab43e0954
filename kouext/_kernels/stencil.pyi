from kouext._checks import Array

def apply(
    n1: int,
    n2: int,
    first: Array,
    second: Array,
    balanced: bool,
    lean: int,
    mixed: float,
    axis1: float,
    axis2: float,
    factors: Array | None,
    sums: Array | None,
    x: object,
    out: object,
    add: object,
    threads: int,
) -> bool: ...
