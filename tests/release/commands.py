"""The numbers that a command prints."""

import contextlib
import csv
import io
import json

import numpy as np

from kouext.cli import main


def printed(release, name, folder=None):
    """Those of a quote, or of a book's columns. Each text comes as its bytes."""
    words, out = release.commands[name].split(), io.TextIOWrapper(io.BytesIO(), "utf-8")
    with contextlib.chdir(folder or release.folder / "files"), contextlib.redirect_stdout(out):
        assert main(words) == 0
    out.seek(0)
    if "--json" in words:
        fields = json.load(out)
    else:
        fields = {title: cells for title, *cells in zip(*csv.reader(out), strict=True)}
    texts = {name: repr(fields.pop(name, None)) for name in ("id", "message", "method")}
    numbers = {name: np.array(x, float) for name, x in fields.items()}
    return numbers | {"texts": list(repr([texts, list(numbers)]).encode())}
