"""The exception and the warning that kouext adds to Python's own."""


class ConvergenceError(RuntimeError):
    """A linear solve failed or a time march blew up. The message names the remedy."""


class AccuracyWarning(UserWarning):
    """`price` could not reach `tol`, or a fit did not converge. The result is the best found."""
