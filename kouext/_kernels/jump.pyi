from kouext._checks import Array

def apply(
    n1: int,
    n2: int,
    first: Array,
    second: Array,
    curved: bool,
    scale: float,
    shift: float,
    x: object,
    out: object,
    add: object,
    threads: int,
) -> bool: ...
