"""Writes the stored data of one release. It is a record, so never write it from later code.

Copy this folder into a built checkout of the release, run this there, and copy the release's own
folder back:

    python -m tests.release.write
"""

import json
import pickle
import re
from pathlib import Path

import numpy as np

import kouext as kx
from tests.release import RELEASES, commands, interface, objects


def results(release):
    for name, (make, use) in release.objects.items():
        yield f"object/{name}", use(make())
    for name, solve in release.solves.items():
        yield f"solve/{name}", objects.attributes(solve(), "values", "exercise_region")
    for name, price in release.prices.items():
        yield f"price/{name}", objects.use_quote(price())
    for name, sensitivities in release.sensitivities.items():
        yield f"sensitivities/{name}", sensitivities()
    for name in release.commands:
        yield f"command/{name}", commands.printed(release, name)


def shown(things):
    """The dotted names that the manual and the examples show, and each object's attributes."""
    root = Path(kx.__file__).parents[1]
    pages = [root / "README.md", *root.glob("docs/*.md"), *root.glob("examples/*.py")]
    text = "\n".join(page.read_text("utf-8") for page in pages)
    words = set(re.findall(r"[`.]([A-Za-z]\w*)", text))
    dotted = sorted(set(re.findall(r"\b(?:kx|kouext)\.(\w+(?:\.\w+)*)", text)))
    ours = {name: x for name, x in things.items() if type(x).__module__.startswith("kouext")}
    return {"kouext": dotted} | {name: sorted(words & set(dir(x))) for name, x in ours.items()}


def lines(table):
    """JSON with one entry on each line."""
    return ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())


def main():
    release = RELEASES[kx.__version__]
    folder, things = release.folder, {}
    (folder / "pickles").mkdir(exist_ok=True)
    for name, (make, _) in release.objects.items():
        things[name] = make()
        (folder / "pickles" / f"{name}.pickle").write_bytes(pickle.dumps(things[name]))
    for name, model in release.loaded.items():
        if name.startswith("saved"):
            kx.save_model(model, folder / "files" / name)
    for name in release.fitted:
        kx.save_model(things[name], folder / "files" / f"{name}.toml")
    numbers = {f"{case}/{k}": x for case, found in results(release) for k, x in found.items()}
    np.savez_compressed(folder / "numbers.npz", **numbers)
    tables = {"names": interface.names(), "flags": interface.flags(), "shown": shown(things)}
    parts = (f'"{name}": {{\n{lines(table)}\n}}' for name, table in tables.items())
    (folder / "interface.json").write_text(f"{{{', '.join(parts)}}}\n")


if __name__ == "__main__":
    main()
