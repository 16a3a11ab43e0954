from kouext._checks import Array

def rates(values: Array, payoff: Array, multiplier: Array, softness: Array) -> Array: ...
def absorb(
    worth: Array,
    trial: Array,
    given: Array,
    d: float,
    rate: Array,
    out: Array,
    multiplier: Array,
    guess: Array | None,
) -> bool: ...
