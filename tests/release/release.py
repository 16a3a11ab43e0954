"""The record of one release."""

import json
import pickle
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np


@dataclass
class Release:
    version: str
    objects: dict  # By name: a function that makes it, and one that gives its numbers.
    solves: dict
    prices: dict
    sensitivities: dict
    commands: dict = field(default_factory=dict)  # They run in the folder `files`.
    loaded: dict = field(default_factory=dict)  # Files, and the objects that they must equal.
    fitted: tuple = ()  # The fits among the objects that are also saved as model files.

    @property
    def folder(self):
        return Path(__file__).with_name("v" + self.version.replace(".", "_"))

    @cached_property
    def interface(self):
        return json.loads((self.folder / "interface.json").read_text())

    def load(self, name):
        return pickle.loads((self.folder / "pickles" / f"{name}.pickle").read_bytes())

    def numbers(self, case):
        found = {k.split("/")[-1]: x for k, x in self._numbers.items() if k.startswith(f"{case}/")}
        assert found
        return found

    @cached_property
    def _numbers(self):
        with np.load(self.folder / "numbers.npz") as file:
            return dict(file)


def by_name(kinds):
    """`Release.objects`, from the makers of each kind under the function that uses it."""
    return {name: (make, use) for use, makers in kinds.items() for name, make in makers.items()}
