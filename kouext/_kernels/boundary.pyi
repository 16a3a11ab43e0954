from kouext._checks import Array

def gains(
    first: Array, second: Array, gain: Array, change: Array, exercised: object, points: Array
) -> Array: ...
