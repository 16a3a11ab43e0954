"""What a scheme does to the test equation v' = (μ0 + μ1 + μ2 + λ0) v.

`z0`, `z1`, `z2` and `w0` are the step size times an eigenvalue of `mixed`, `axis1`, `axis2` and
`jump`. No formula is stored: the scheme's own step runs on diagonal operators.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kouext import _checks as check
from kouext._checks import Array
from kouext.operators import System
from kouext.operators.diagonal import Diagonal
from kouext.schemes import Scheme, State, Workspace, names
from kouext.schemes.protocol import bound

__all__ = ["Region", "coefficients", "region", "spectral_radius"]

_Complex = NDArray[np.complex128]

# `region` tries this many directions of z0, then closes in on the worst by halving their spacing.
_DIRECTIONS, _HALVINGS = 24, 5
_ROUNDING = 1e-9


def coefficients(
    scheme: Scheme | str, z0: ArrayLike, z1: ArrayLike, z2: ArrayLike, w0: ArrayLike
) -> tuple[_Complex, _Complex]:
    """``(R1, R0)`` in the recurrence ``V[n] = R1 V[n-1] + R0 V[n-2]`` of any scheme.

    The arguments broadcast. `R0` is 0 for a one-step scheme. At a pole, where an implicit stage has
    no solution, the results are not finite.

    Examples
    --------
    >>> r1, r0 = coefficients("cnab", z0=0, z1=-1, z2=-1, w0=0.5)
    >>> float(r1.real), float(r0.real)
    (0.375, -0.125)
    """
    scheme = names.resolve(scheme)
    given = {"z0": z0, "z1": z1, "z2": z2, "w0": w0}
    arrays = np.broadcast_arrays(*(_complex(name, value) for name, value in given.items()))
    results = np.zeros((2, arrays[0].size), np.complex128)
    if results.size:
        system = System(*(Diagonal(array.ravel()) for array in arrays))
        jump, history = arrays[3].ravel(), scheme.history
        seeds = ((1, 0), (0, 1)) if history else ((1, 0),)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            step = bound(scheme, system, 1.0, Workspace(jump.shape, np.complex128))
            for out, (present, past) in zip(results, seeds, strict=False):
                state = State(np.full_like(jump, present), present * jump)
                if "values" in history:
                    state.old_values = np.full_like(jump, past)
                if "jump" in history:
                    state.old_jump = past * jump
                step(state, out)
    r1, r0 = results.reshape(2, *arrays[0].shape)
    return r1, r0


def spectral_radius(
    scheme: Scheme | str, z0: ArrayLike, z1: ArrayLike, z2: ArrayLike, w0: ArrayLike
) -> Array:
    """The growth per step in the long run: the largest ``|x|`` with ``x² = R1 x + R0``.

    It is infinite at a pole.
    """
    r1, r0 = coefficients(scheme, z0, z1, z2, w0)
    with np.errstate(invalid="ignore", over="ignore"):
        root = np.sqrt(r1 * r1 + 4 * r0)
        radius = np.maximum(np.abs(r1 + root), np.abs(r1 - root)) / 2
    return np.where(np.isnan(radius), np.inf, radius)[()]


@dataclass(frozen=True, eq=False)
class Region:
    """The result of `region`.

    Attributes
    ----------
    z, radius
        Points of the complex plane, with the real part along the first axis, and the largest
        spectral radius at each.
    """

    gamma: float
    w0: complex
    z: _Complex = field(repr=False)
    radius: Array = field(repr=False)

    @property
    def stable(self) -> NDArray[np.bool_]:
        """True where the radius is at most 1, to rounding."""
        return self.radius <= 1 + _ROUNDING


def region(
    scheme: Scheme | str,
    *,
    gamma: float = 0.0,
    w0: complex = 0.0,
    extent: float = 10.0,
    points: int = 151,
) -> Region:
    """The spectral radius over the plane of ``z = z1 = z2``, with the worst mixed term.

    Parameters
    ----------
    gamma
        A bound on the correlation. `z0` is sought on the circle ``|z0| = 2 gamma |Re z|``.
    w0
        The jump term.
    extent, points
        Re z runs from ``-extent`` to ``extent / 5`` and Im z from ``-extent`` to ``extent``, in
        `points` values each.
    """
    gamma, extent = check.fraction("gamma", gamma, 0, 1), check.positive("extent", extent)
    points = check.integer("points", points, 2, 2000)
    if np.ndim(w0):
        raise TypeError(f"w0 must be one number, got {w0!r}; spectral_radius takes arrays")
    w0 = complex(_complex("w0", w0))
    z: Any = extent * (np.linspace(-1, 0.2, points)[:, None] + 1j * np.linspace(-1, 1, points))

    def radius_at(turn: Any) -> Array:
        return spectral_radius(scheme, 2 * gamma * z.real * np.exp(2j * np.pi * turn), z, z, w0)

    # The radius is subharmonic in z0, so that its maximum over a disc lies on the circle. Equally
    # spaced directions alone miss it by enough to show stripes of false stability.
    worst, radius = np.zeros(z.shape), radius_at(0)
    turns = [k / _DIRECTIONS for k in range(1, _DIRECTIONS)]
    nudges = [sign / (_DIRECTIONS * 2**k) for k in range(1, _HALVINGS + 1) for sign in (1, -1)]
    for k, move in enumerate(turns + nudges if gamma else ()):
        turn = move if k < len(turns) else worst + move
        found = radius_at(turn)
        worst, radius = np.where(found > radius, turn, worst), np.maximum(found, radius)
    return Region(gamma, w0, z, radius)


def _complex(name: str, value: Any) -> _Complex:
    if not np.iscomplexobj(value):
        return check.reals(name, value).astype(np.complex128)
    return check.reals(name, np.real(value)) + 1j * check.reals(name, np.imag(value))
