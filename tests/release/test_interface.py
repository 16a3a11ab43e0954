import pytest

import kouext as kx
from tests.release import RELEASES, interface

# The parser leaves these empty. The stored command "defaults" shows what they then mean.
FILLED_IN_LATER = {f"kouext price --{name}" for name in ("on", "fixings", "exercise")}
# This takes a curve too. One number reads as before, as the command has no positional argument.
TAKE_MORE_VALUES = {"kouext calibrate --rate": "+"}


@pytest.fixture(params=RELEASES)
def release(request):
    return RELEASES[request.param]


def breaks(old, new):
    """The arguments by which a call that suited `old` could fail, or change, under `new`."""
    now = {argument["name"]: argument for argument in new}
    broken = []
    for position, was in enumerate(old):
        argument = now.pop(was["name"], None)
        kept = (
            argument
            and argument["kind"] in (was["kind"], "POSITIONAL_OR_KEYWORD")
            and (was["kind"] == "KEYWORD_ONLY" or new.index(argument) == position)
            and was["default"] in (None, argument["default"])
        )
        if not kept:
            broken.append(was["name"])
    added = [a for a in now.values() if not a["kind"].startswith("VAR_")]
    return broken + [argument["name"] for argument in added if argument["default"] is None]


def test_every_public_name_of_the_release_remains(release):
    assert set(release.interface["names"]) - set(interface.names()) == set()


@pytest.mark.parametrize("version", [k for k, x in RELEASES.items() if "shown" in x.interface])
def test_all_that_the_manual_of_the_release_shows_remains(version):
    release, missing = RELEASES[version], []
    for name, attributes in release.interface["shown"].items():
        thing = kx if name == "kouext" else release.load(name)
        missing += [f"{name}.{x}" for x in attributes if not interface.has(thing, x)]
    assert missing == []


def test_every_argument_of_the_release_is_still_accepted(release):
    now = interface.names()
    broken = {
        name: breaks(old, now.get(name, [])) for name, old in release.interface["names"].items()
    }
    assert {name: arguments for name, arguments in broken.items() if arguments} == {}


def test_every_flag_of_the_release_is_still_accepted(release):
    now = interface.flags()
    for flag, old in release.interface["flags"].items():
        new = now.pop(flag)
        assert new["nargs"] == TAKE_MORE_VALUES.get(flag, old["nargs"]), flag
        assert new["default"] == old["default"] or flag in FILLED_IN_LATER, flag
        assert old["required"] or not new["required"], flag
        if new["choices"]:
            assert old["choices"] and set(old["choices"]) <= set(new["choices"]), flag
    commands = {flag.split()[1] for flag in release.interface["flags"]}
    assert not [
        flag for flag, new in now.items() if new["required"] and flag.split()[1] in commands
    ]


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (lambda a, b=1, *, c=2: 0, []),
        (lambda a=0, b=1, d=3, c=2, *, e=4, **more: 0, []),
        (lambda a, b=1: 0, ["c"]),
        (lambda a, b=5, *, c=2: 0, ["b"]),
        (lambda a, b, *, c=2: 0, ["b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, d=3, b=1, *, c=2: 0, ["b"]),
        (lambda a, /, b=1, *, c=2: 0, ["a"]),
        (lambda a, b=1, *, c=2, d: 0, ["d"]),
    ],
)
def test_only_additions_and_new_defaults_are_compatible(new, broken):
    old = interface.parameters(lambda a, b=1, *, c=2: 0)
    assert breaks(old, interface.parameters(new)) == broken
