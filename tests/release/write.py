"""Writes the stored files. They are a record of the release, so never write them from later code.

Copy this folder into a built checkout of commit 4dc284a, and run there:

    python -m tests.release.write
"""

import json
import pickle

import numpy as np

from tests.release import INTERFACE, NUMBERS, PICKLES, calls, interface, objects


def results():
    for name, (make, use) in objects.OBJECTS.items():
        yield f"object/{name}", use(make())
    for name, solve in calls.SOLVES.items():
        yield f"solve/{name}", objects.attributes(solve(), "values", "exercise_region")
    for name, price in calls.PRICES.items():
        yield f"price/{name}", objects.use_quote(price())
    for name, sensitivities in calls.SENSITIVITIES.items():
        yield f"sensitivities/{name}", sensitivities()


def lines(table):
    """JSON with one entry on each line."""
    return ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())


def main():
    PICKLES.mkdir(exist_ok=True)
    for name, (make, _) in objects.OBJECTS.items():
        (PICKLES / f"{name}.pickle").write_bytes(pickle.dumps(make()))
    numbers = {f"{case}/{name}": x for case, found in results() for name, x in found.items()}
    np.savez_compressed(NUMBERS, **numbers)
    names, flags = lines(interface.names()), lines(interface.flags())
    INTERFACE.write_text(f'{{"names": {{\n{names}\n}}, "flags": {{\n{flags}\n}}}}\n')


if __name__ == "__main__":
    main()
