from kouext._checks import Array

def add(
    first: Array,
    second: Array,
    downward: bool,
    rightward: bool,
    reach1: float,
    reach2: float,
    corner: bool,
    adjoint: bool,
    rays: Array,
    scale: float,
    x: object,
    out: object,
) -> bool: ...
