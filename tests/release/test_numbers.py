import pickle

import numpy as np
import pytest

import kouext as kx
from tests.reference import assert_close
from tests.release import NUMBERS, PICKLES, calls, objects

ROUNDING, ITERATED = 1e-11, 1e-8
# The objects whose numbers pass through an iterative solver, or are differences of close values.
INEXACT = ("system", "cnfe", "ietr", "cnab", "curve", "_bicgstab", "_ilu", "_gmres")
# The kinds that compare and hash by value.
BY_VALUE = (
    *(kx.DoubleExponential, kx.Jumps, kx.KouModel, kx.Grid, kx.Trade, kx.schemes.Scheme),
    *(kx.Put, kx.Call, kx.DigitalPut, kx.DigitalCall, kx.paper.Problem, kx.paper.Timing),
)


def stored(case):
    with np.load(NUMBERS) as file:
        found = {key.split("/")[-1]: file[key] for key in file if key.startswith(f"{case}/")}
    assert found
    return found


def load(name):
    return pickle.loads((PICKLES / f"{name}.pickle").read_bytes())


def assert_repeats(found, released, tol):
    for name, expected in released.items():
        actual = np.asarray(found[name])
        np.testing.assert_array_equal(np.isnan(actual), np.isnan(expected), err_msg=name)
        assert_close(np.nan_to_num(1.0 * actual), np.nan_to_num(1.0 * expected), tol)


def assert_within_errors(found, released):
    assert np.all(abs(found["value"] - released["value"]) <= found["error"] + released["error"])


def test_every_stored_pickle_is_tested():
    assert {path.stem for path in PICKLES.iterdir()} == set(objects.OBJECTS)


@pytest.mark.parametrize("again", [False, True], ids=["loaded", "saved again"])
@pytest.mark.parametrize("name", objects.OBJECTS)
def test_a_pickle_of_the_release_gives_its_numbers(name, again):
    thing = pickle.loads(pickle.dumps(load(name))) if again else load(name)
    _, use = objects.OBJECTS[name]
    found, released = use(thing), stored(f"object/{name}")
    if isinstance(thing, kx.Trade):
        assert_within_errors(found, released)
    else:
        assert_repeats(found, released, ITERATED if any(s in name for s in INEXACT) else ROUNDING)


@pytest.mark.parametrize("name", objects.OBJECTS)
def test_a_pickle_of_the_release_is_like_a_fresh_object(name):
    make, _ = objects.OBJECTS[name]
    old, new = load(name), make()
    assert type(old) is type(new)
    assert [a for a in dir(new) if not a.startswith("_") and not hasattr(old, a)] == []
    assert repr(old).partition("(")[0] == repr(new).partition("(")[0]
    if isinstance(new, BY_VALUE):
        assert (old, hash(old), repr(old)) == (new, hash(new), repr(new))


def test_a_quote_of_the_release_equals_a_fresh_one():
    make, _ = objects.OBJECTS["quote_of_price"]
    assert load("quote_of_price") == make() != load("quote")


@pytest.mark.parametrize("name", calls.SOLVES)
def test_solve_repeats_the_release(name):
    found = objects.attributes(calls.SOLVES[name](), "values", "exercise_region")
    tol = ITERATED if name.endswith(calls.IMEX) else ROUNDING
    assert_repeats(found, stored(f"solve/{name}"), tol)


@pytest.mark.parametrize("name", calls.PRICES)
def test_price_repeats_the_release_within_its_errors(name):
    # A missed tolerance warns, and a warning fails, so the error cannot be huge.
    found, released = objects.use_quote(calls.PRICES[name]()), stored(f"price/{name}")
    assert_within_errors(found, released)
    # The Greeks have no error of their own, and other grids move them by more than the value.
    greeks = {greek: released[greek] for greek in ("delta", "gamma", "theta")}
    assert_repeats(found, greeks, ITERATED if name.startswith("fourier") else 0.02)


@pytest.mark.parametrize("name", calls.SENSITIVITIES)
def test_sensitivities_repeat_the_release(name):
    found, released = calls.SENSITIVITIES[name](), stored(f"sensitivities/{name}")
    assert list(found) == list(released)
    tol = 1e-6 if name == "fourier" else 2e-3
    assert found == pytest.approx({key: float(x) for key, x in released.items()}, tol, tol)
