import pickle
import shutil

import numpy as np
import pytest

import kouext as kx
from tests.reference import assert_close
from tests.release import RELEASES, commands, interface, objects
from tests.release.v0_1_0.calls import IMEX
from tests.release.v0_2_0.calls import TODAY

ROUNDING, ITERATED = 1e-11, 1e-8
# The objects whose numbers pass through an iterative solver, or are differences of close values.
INEXACT = ("system", "cnfe", "ietr", "cnab", "curve", "_bicgstab", "_ilu", "_gmres")
# The kinds that compare and hash by value.
BY_VALUE = (
    *(kx.DoubleExponential, kx.Jumps, kx.KouModel, kx.Grid, kx.Trade, kx.schemes.Scheme),
    *(kx.Put, kx.Call, kx.DigitalPut, kx.DigitalCall, kx.paper.Problem, kx.paper.Timing),
    *(kx.Curve, kx.VarianceGamma, kx.NormalInverseGaussian, kx.CGMY),
    *(kx.KnockOut, kx.KnockIn, kx.Autocallable, kx.Observed, kx.Leverage),
)
# A stored fit works these out anew, from a new price and from the curvature of its objective.
RISKS = {"risk": 2e-3, "vegas": 0.05}


def each(table):
    """Runs a test for each entry of this table of each release."""
    cases = [(x, name) for x in RELEASES.values() for name in getattr(x, table)]
    ids = [f"{release.version}-{name}" for release, name in cases]
    return pytest.mark.parametrize(("release", "name"), cases, ids=ids)


def assert_repeats(found, released, tol):
    for name, expected in released.items():
        actual = np.asarray(found[name])
        np.testing.assert_array_equal(np.isnan(actual), np.isnan(expected), err_msg=name)
        assert_close(np.nan_to_num(1.0 * actual), np.nan_to_num(1.0 * expected), tol)


def assert_within_errors(found, released, prefix=""):
    value, error = f"{prefix}value", f"{prefix}error"
    assert np.all(abs(found[value] - released[value]) <= found[error] + released[error])


@pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)
def test_every_stored_pickle_is_observed(release):
    assert {path.stem for path in (release.folder / "pickles").iterdir()} == set(release.objects)


@pytest.mark.parametrize("again", [False, True], ids=["loaded", "saved again"])
@each("objects")
def test_a_pickle_of_the_release_gives_its_numbers(release, name, again):
    thing = pickle.loads(pickle.dumps(release.load(name))) if again else release.load(name)
    _, use = release.objects[name]
    found, released = use(thing), release.numbers(f"object/{name}")
    if "price.value" in released:
        assert_within_errors(found, released, "price.")
        del released["price.value"], released["price.error"]
    if isinstance(thing, kx.Trade):
        assert_within_errors(found, released)
    elif isinstance(thing, kx.Fit):
        [risk] = RISKS.keys() & released.keys()
        assert_repeats(found, {risk: released.pop(risk)}, RISKS[risk])
        assert_repeats(found, released, ROUNDING)
    else:
        assert_repeats(found, released, ITERATED if any(s in name for s in INEXACT) else ROUNDING)


@each("objects")
def test_a_pickle_of_the_release_is_like_a_fresh_object(release, name):
    make, _ = release.objects[name]
    old, new = release.load(name), make()
    assert type(old) is type(new)
    assert [a for a in dir(new) if not a.startswith("_") and not interface.has(old, a)] == []
    if not isinstance(new, dict | list):
        assert repr(old).partition("(")[0] == repr(new).partition("(")[0]
    if isinstance(new, BY_VALUE):
        assert (old, hash(old), repr(old)) == (new, hash(new), repr(new))


@pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)
def test_a_quote_of_the_release_equals_a_fresh_one(release):
    make, _ = release.objects["quote_of_price"]
    assert release.load("quote_of_price") == make() != release.load("quote")


@each("solves")
def test_solve_repeats_the_release(release, name):
    found = objects.attributes(release.solves[name](), "values", "exercise_region")
    tol = ITERATED if name.endswith(IMEX) else ROUNDING
    assert_repeats(found, release.numbers(f"solve/{name}"), tol)


@each("prices")
def test_price_repeats_the_release_within_its_errors(release, name):
    # A missed tolerance warns, and a warning fails, so the error cannot be huge.
    found, released = objects.use_quote(release.prices[name]()), release.numbers(f"price/{name}")
    assert_within_errors(found, released)
    # The Greeks have no error of their own, and other grids move them by more than the value.
    greeks = {greek: released[greek] for greek in ("delta", "gamma", "theta")}
    assert_repeats(found, greeks, ITERATED if name.startswith("fourier") else 0.02)


@each("sensitivities")
def test_sensitivities_repeat_the_release(release, name):
    found, released = release.sensitivities[name](), release.numbers(f"sensitivities/{name}")
    assert list(found) == list(released)
    tol = 1e-6 if name == "fourier" else 2e-3
    assert found == pytest.approx({key: float(x) for key, x in released.items()}, tol, tol)


@each("loaded")
def test_a_model_file_of_the_release_gives_its_model(release, name):
    model = kx.load_model(release.folder / "files" / name, today=TODAY)
    assert (model, model.names) == (release.loaded[name], release.loaded[name].names)


@each("fitted")
def test_a_saved_fit_of_the_release_gives_its_model_and_its_day(release, name):
    with pytest.warns(UserWarning, match=TODAY):
        model = kx.load_model(release.folder / "files" / f"{name}.toml")
    fitted = release.load(name).model
    assert (model, model.date, model.names) == (fitted, fitted.date, fitted.names)


@each("commands")
def test_a_command_repeats_the_release_on_its_files(release, name, tmp_path):
    folder = shutil.copytree(release.folder / "files", tmp_path / "files")
    if release.version == "0.2.0":
        # It took a missed coupon to be as large as the next, so that is the note that it valued.
        note = folder / "note.toml"
        note.write_text(note.read_text().replace("[0.01, 0.02,", "[0.02, 0.02,"))
    found, released = commands.printed(release, name, folder), release.numbers(f"command/{name}")
    assert bytes(found["texts"]) == bytes(released["texts"].tolist())
    assert_within_errors(found, released)
    assert_repeats(found, {k: x for k, x in released.items() if k.startswith("delta")}, 0.02)
    # Some vegas are next to 0, so each is measured against the largest.
    if risks := [title for title in released if title.startswith(("vega", "cega"))]:
        assert_close(*(np.array([x[title] for title in risks]) for x in (found, released)), 0.02)
