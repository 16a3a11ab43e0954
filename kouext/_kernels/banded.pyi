from kouext._checks import Array

def apply(
    n1: int,
    n2: int,
    first: Array | None,
    second: Array | None,
    scale: float,
    shift: float,
    x: object,
    out: object,
    add: object,
    threads: int,
) -> bool: ...
def factor(bands: Array, n: int, c: float) -> Array | None: ...
