from kouext._checks import Array

def apply(
    n1: int,
    n2: int,
    first: Array,
    second: Array,
    scale: float,
    sums: Array | None,
    x: object,
    out: object,
    add: object,
    threads: int,
) -> bool: ...
def new_sums(n1: int, n2: int) -> Array: ...
