"""The public names, arguments and flags, as plain data."""

import argparse
import dataclasses
import inspect
from importlib import import_module
from operator import attrgetter
from unittest import mock

from kouext import KouModel, cli

MODULES = [
    "kouext",
    "kouext.operators",
    "kouext.paper",
    "kouext.payoffs",
    "kouext.plotting",
    "kouext.schemes",
    "kouext.stability",
]
_SPECIAL = ("__call__", "__add__", "__mul__", "__rmul__", "__matmul__", "__truediv__", "__neg__")


def _ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("kouext")


def has(thing, dotted_name):
    """Whether the attribute can be read. Under leverage, a model refuses two of them by name."""
    if isinstance(thing, KouModel) and any(thing.leverage) and dotted_name.startswith("total_"):
        thing = KouModel
    try:
        attrgetter(dotted_name)(thing)
    except AttributeError:
        return False
    return True


def parameters(function):
    """Each argument's name and kind, and the `repr` of its default or None, in order."""
    return [
        {
            "name": p.name,
            "kind": p.kind.name,
            "default": None if p.default is p.empty else repr(p.default),
        }
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_") and p.name != "self"
    ]


def _arguments(thing):
    is_class = inspect.isclass(thing) and not issubclass(thing, BaseException)
    is_function = inspect.isfunction(thing) or inspect.ismethod(thing)
    return parameters(thing) if _ours(thing) and (is_class or is_function) else []


def members(kind):
    """The public methods and attributes of a class, but for those that SciPy or Python give it."""
    names = [name for base in kind.__mro__ if _ours(base) for name in vars(base)]
    if dataclasses.is_dataclass(kind):
        names += [field.name for field in dataclasses.fields(kind)]
    return sorted({name for name in names if not name.startswith("_") or name in _SPECIAL})


def names():
    """The arguments of each public name. An attribute or a constant has none."""
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            path, thing = f"{module.__name__}.{name}", getattr(module, name)
            found[path] = _arguments(thing)
            if inspect.isclass(thing) and _ours(thing):
                found |= {
                    f"{path}.{m}": _arguments(getattr(thing, m, None)) for m in members(thing)
                }
    return found


def _flags(parser, command):
    positions = iter(range(len(parser._actions)))
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                yield from _flags(subparser, f"{command} {name}")
            continue
        about = {
            "nargs": action.nargs,
            "required": action.required,
            "default": str(action.default),
            "choices": action.choices and list(action.choices),
        }
        for flag in action.option_strings or [f"argument {next(positions) + 1}"]:
            yield f"{command} {flag}", about


def flags():
    """What each flag and positional argument of the command takes."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        parse.return_value = argparse.Namespace(run=lambda _: 0)
        cli.main([])
    return dict(_flags(parse.call_args.args[0], "kouext"))
