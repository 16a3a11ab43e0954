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
def identity(n: int) -> Array: ...
def table(
    s: Array, p_up: float, eta_up: float, eta_down: float, tail: bool, curved: bool
) -> Array: ...
def transposed(rows: Array, n: int, curved: bool) -> Array: ...
def diagonal(rows: Array, n: int) -> Array: ...
