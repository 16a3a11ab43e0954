from kouext._checks import Array

def largest_change(
    weights: Array,
    results: Array,
    factors: tuple[float, float, float, float],
    slow: float,
    if_slow: float,
) -> Array: ...
def roughness(
    along: Array, across: Array, values: Array, points: Array, first: int, last: int
) -> Array: ...
def drop_rounding(
    tables: Array, bounds: Array, prices: Array, cells: Array, noise: float
) -> None: ...
def chernoff(
    logs: Array, powers: Array, depth: float, most: float
) -> list[tuple[float, float]]: ...
