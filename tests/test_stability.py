import numpy as np
import pytest

import kouext as kx
from kouext.schemes import CNAB, CNFE, CNFI, IETR, MCS, MCS2, SC2A, Scheme
from kouext.stability import coefficients, region, spectral_radius

SEVEN = "cnfe", "cnfi", "ietr", "cnab", "mcs", "mcs2", "sc2a"
SLACK = 1 + 1e-9


def sample(real=False, gamma=1.0, count=20_000):
    """z0, z1, z2 with |z0| <= 2 gamma sqrt(Re z1 Re z2), half of them with equality, and w0."""
    rng = np.random.default_rng(7)

    def direction(real):
        return rng.choice([-1, 1], count) if real else np.exp(2j * np.pi * rng.random(count))

    z1, z2 = -(10 ** rng.uniform(-2, 3, (2, count)))
    z2 = np.where(rng.random(count) < 0.3, z1 * rng.uniform(0.9, 1.1, count), z2)
    z0 = 2 * gamma * np.sqrt(z1 * z2) * np.minimum(2 * rng.random(count), 1) * direction(real)
    if not real:
        z1, z2 = (z + 1j * direction(True) * 10 ** rng.uniform(-2, 3, count) for z in (z1, z2))
    return z0, z1, z2, 10 ** rng.uniform(-4, 0, count) * direction(False)


def closed_form(scheme, z0, z1, z2, w0):
    w = z0 + z1 + z2
    d = 1 - w / 2
    match scheme:
        case CNFE():
            return (1 + w / 2 + w0) / d, 0
        case CNFI(iterations=count):
            q = w0 / 2 / d
            return q**count + sum(q**k for k in range(count)) * (1 + w / 2 + w0 / 2) / d, 0
        case IETR():
            return (1 + w / 2 + w0 + (w + w0) * w0 / 2) / d, 0
        case CNAB():
            return (1 + w / 2 + 1.5 * w0) / d, -w0 / 2 / d
    theta = scheme.theta
    p = (1 - theta * z1) * (1 - theta * z2)
    match scheme:
        case MCS():
            u = w + w0
            return 1 + u / p + theta * (z0 + w0) * u / p**2 + (0.5 - theta) * u**2 / p**2, 0
        case MCS2():
            q = 1 / p + theta * z0 / p**2 + (0.5 - theta) * w / p**2
            return 1 + (w + 1.5 * w0) * q, -w0 / 2 * q
    return (
        1 + (1.5 * (z0 + w0) + (1.5 - theta) * (z1 + z2)) / p,
        (-0.5 * (z0 + w0) + (theta - 0.5) * (z1 + z2)) / p,
    )


def growth(scheme, *points, steps=12):
    """The largest n-th root of the maximum norm of R^n, or of C^n, up to n = steps."""
    r1, r0 = coefficients(scheme, *points)
    if not scheme.history:
        return np.abs(r1)
    row, below, worst = np.array([r1, r0]), np.array([1 + 0 * r1, 0 * r0]), 0
    for n in range(1, steps + 1):
        norm = np.maximum(np.abs(row).sum(axis=0), np.abs(below).sum(axis=0))
        worst = np.maximum(worst, norm ** (1 / n))
        row, below = r1 * row + r0 * below, row
    return worst


@pytest.mark.parametrize(
    "scheme",
    [CNFE(), CNFI(), CNFI(1), CNFI(4), IETR(), CNAB(), CNAB(solver="ilu")]
    + [kind(*theta) for kind in (MCS, MCS2, SC2A) for theta in ((), (0.6,))],
    ids=repr,
)
def test_coefficients_are_the_closed_forms(scheme):
    points = sample(count=500)
    for found, expected in zip(
        coefficients(scheme, *points), closed_form(scheme, *points), strict=True
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-11)


def test_a_users_two_step_scheme_gets_its_coefficients():
    class SemiImplicitBDF2(Scheme):
        order, history = 2, ("values", "jump")

        def bind(self, system, dt, work):
            implicit = work.resolvent(system.diffusion, 2 * dt / 3)

            def step(state, out):
                values, jump = 4 * state.values - state.old_values, 2 * state.jump - state.old_jump
                implicit.apply((values + 2 * dt * jump) / 3, out=out)

            return step

    z0, z1, z2, w0 = sample(count=100)
    r1, r0 = coefficients(SemiImplicitBDF2(), z0, z1, z2, w0)
    np.testing.assert_allclose(r1, (4 + 4 * w0) / (3 - 2 * (z0 + z1 + z2)))
    np.testing.assert_allclose(r0, -(1 + 2 * w0) / (3 - 2 * (z0 + z1 + z2)))


def test_arguments_broadcast():
    z1, z2 = np.array([[-1], [-2], [-3]]), np.array([-1j, -4 + 1j], np.complex64)
    r1, r0 = coefficients("MCS2", 0.5, z1, z2, [[[0.25]]])
    assert r1.shape == r0.shape == (1, 3, 2)
    assert r1[0, 2, 1] == pytest.approx(closed_form(MCS2(), 0.5, -3, -4 + 1j, 0.25)[0])
    assert coefficients("mcs", 0, 0, 0, 0) == (1, 0)
    assert coefficients("sc2a", 0, np.empty((0, 2)), -1, 0)[1].shape == (0, 2)


@pytest.mark.parametrize(
    ("scheme", "factor"), [(CNFE(), 1), (CNFI(), None), (CNFI(4), None), (IETR(), 1), (CNAB(), 2)]
)
def test_imex_schemes_keep_the_bounds_of_theorem_1(scheme, factor):
    *z, w0 = sample()
    # With T one step long, the constant of CNFI is the smallest that the theorem gives.
    factor = factor or sum((abs(w0) / 2) ** k for k in range(scheme.iterations))
    assert (growth(scheme, *z, w0) <= SLACK * np.exp(factor * abs(w0))).all()


@pytest.mark.parametrize("kind", [MCS, MCS2])
@pytest.mark.parametrize(
    ("theta", "real", "gamma"),
    [(theta, True, 1) for theta in (1 / 3, 0.5, 2)]
    + [(theta, False, 1) for theta in (0.5, 0.75, 1)]
    + [(1 / 3, False, (2 + 10**0.5) / 6)],
)
def test_mcs_schemes_keep_the_bounds_of_theorems_2_and_3(kind, theta, real, gamma):
    *z, w0 = sample(real, gamma)
    factor = max(1 / theta, 2) * (2 if kind is MCS2 else 1)
    assert (growth(kind(theta), *z, w0) <= SLACK * np.exp(factor * abs(w0))).all()
    assert spectral_radius(kind(theta), *z, 0).max() <= SLACK


@pytest.mark.parametrize(("theta", "real"), [(0.3, True), (1 / 3, False)])
def test_mcs_is_unstable_outside_the_conditions_of_theorem_2(theta, real):
    assert spectral_radius(MCS(theta), *sample(real)[:3], 0).max() > 1.05


def test_mcs_with_a_third_is_stable_up_to_gamma_088():
    # At z1 = z2 = -3 and z0 = 6 gamma i, R = -(1 + 9 gamma²)/8, which passes -1 at gamma = 0.882.
    for gamma, stable in ((0.86, True), (0.88, True), (0.89, False)):
        found = region("mcs", gamma=gamma, extent=5, points=61)
        assert found.stable[found.z.real < 0].all() == stable
    assert coefficients("mcs", 6j * 7**0.5 / 3, -3, -3, 0)[0] == pytest.approx(-1)


def test_mcs_with_a_third_and_a_real_mixed_term_is_stable_up_to_gamma_096():
    for gamma, stable in ((0.96, True), (0.97, False)):
        z0, z1, z2, _ = sample(gamma=gamma, count=200_000)
        radius = spectral_radius("mcs", abs(z0) * np.sign(z0.real), z1, z2, 0)
        assert (radius.max() <= SLACK) == stable


def test_sc2a_is_stable_on_real_points_from_theta_two_thirds():
    z = sample(real=True)[:3]
    for theta in (2 / 3, 3 / 4, 1):
        assert spectral_radius(SC2A(theta), *z, 0).max() <= SLACK
    assert spectral_radius(SC2A(0.64), *z, 0).max() > 1.01


def test_spectral_radius_is_that_of_the_companion_matrix():
    points = sample(count=200)
    r1, r0 = closed_form(SC2A(), *points)
    companion = np.array([[r1, r0], [1 + 0 * r1, 0 * r1]]).transpose(2, 0, 1)
    expected = np.abs(np.linalg.eigvals(companion)).max(axis=1)
    np.testing.assert_allclose(spectral_radius("sc2a", *points), expected, rtol=1e-9)


@pytest.mark.parametrize("name", SEVEN)
def test_spectral_radius_is_the_growth_of_a_long_march(name):
    z = 0.1 + 0.2j, -0.3 + 1j, -0.1, 0.4
    system = kx.System(*([[value]] for value in z))
    before, after = (abs(kx.march(system, [1.0], n, n, scheme=name)[0]) for n in (80, 81))
    assert spectral_radius(name, *z) == pytest.approx(after / before)


def test_a_pole_is_unstable_and_spoils_no_other_point():
    assert spectral_radius("cnab", 0, [1, -0.5], [1, -0.5], 0) == pytest.approx([np.inf, 1 / 3])


def test_the_region_of_crank_nicolson_is_the_left_half_plane():
    found = region("cnfe", gamma=0.5, points=40)
    np.testing.assert_array_equal(found.stable, found.z.real < 0)


def test_a_region_finds_the_worst_mixed_term():
    found = region("sc2a", gamma=1, w0=0.1j, points=16)
    z = found.z[found.z.real < 0][:, None]
    z0 = 2 * z.real * np.exp(2j * np.pi * np.arange(1000) / 1000)
    r1, r0 = closed_form(SC2A(), z0, z, z, 0.1j)
    expected = np.abs([r1 + sign * np.sqrt(r1**2 + 4 * r0) for sign in (1, -1)]).max(axis=(0, 2))
    np.testing.assert_allclose(found.radius[found.z.real < 0], expected / 2, rtol=1e-4)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: coefficients("mcs3", 0, 0, 0, 0), ValueError, "unknown scheme"),
        (lambda: coefficients("mcs", 0, "1", 0, 0), TypeError, "z1"),
        (lambda: coefficients("mcs", 0, 0, complex(0, np.nan), 0), ValueError, "z2 must be finite"),
        (lambda: coefficients("mcs", [0, 0], [0, 0, 0], 0, 0), ValueError, "broadcast"),
        (lambda: region("mcs", gamma=86), ValueError, "write 86% as 0.86"),
        (lambda: region("mcs", w0=[0, 1]), TypeError, "w0 must be one number"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
