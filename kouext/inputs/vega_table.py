"""The table `vegas` of a fitted model's file, which holds its `VegaMap`.

A point on one expiry's volatilities moves mostly the rows of the leverage around that expiry. So
the changes are rounded to whole multiples of a unit, and the zeros at both ends are left out.
"""

import math
from typing import Any

import numpy as np

from kouext import _checks as check
from kouext.files import toml_file as toml
from kouext.model import KouModel
from kouext.pricing.vegas import Bucket, Move, VegaMap, parameters_below

_DIGITS = 4  # The largest change of a path keeps this many digits.


def table_of(vega_map: VegaMap) -> dict[str, Any]:
    expiries = [
        {"asset": asset + 1, "maturity": maturity, "moves": [_rounded(move) for move in moves]}
        for asset, maturity, moves in vega_map.buckets
    ]
    return {"spot": list(vega_map.spot), "expiries": expiries}


def _rounded(move: Move) -> dict[str, Any]:
    largest = max(map(abs, move.changes), default=0)
    unit = float(f"1e{math.floor(math.log10(largest)) + 1 - _DIGITS}") if largest else 1.0
    counts = np.rint(np.array(move.changes) / unit).astype(int)
    first = move.first + len(counts) - len(np.trim_zeros(counts, "f"))
    changes = " ".join(map(str, np.trim_zeros(counts).tolist()))
    return {"path": move.path, "size": move.size, "first": first, "unit": unit, "changes": changes}


def vega_map_of(table: Any, model: KouModel) -> VegaMap:
    """The map in this table, for the model of the same file as it stands on its own date."""
    _keys(table, "vegas", ["spot", "expiries"])
    spot = check.pair("vegas.spot", table["spot"], check.nonnegative)
    buckets = []
    for k, expiry in enumerate(check.instance("vegas.expiries", table["expiries"], list)):
        _keys(expiry, name := f"vegas.expiries[{k}]", ["asset", "maturity", "moves"])
        if expiry["asset"] not in (1, 2):
            raise ValueError(f"{name}.asset must be 1 or 2, got {expiry['asset']!r}")
        maturity = check.positive(f"{name}.maturity", expiry["maturity"])
        listed = check.instance(f"{name}.moves", expiry["moves"], list)
        moves = tuple(_move(x, f"{name}.moves[{j}]") for j, x in enumerate(listed))
        buckets.append(Bucket(int(expiry["asset"]) - 1, maturity, moves))
    vega_map = VegaMap(spot, tuple(buckets))
    below = parameters_below(model, vega_map.paths)
    for path, size, _, _ in (move for bucket in buckets for move in bucket.moves):
        if len(below[path]) != size:
            raise ValueError(
                f"the table vegas was worked out for {size} values of {path}, but the model has "
                f"{len(below[path])}; fit the model again"
            )
    return vega_map


def _move(table: Any, name: str) -> Move:
    _keys(table, name, ["path", "size", "first", "unit", "changes"])
    path, text = (check.instance(f"{name}.{key}", table[key], str) for key in ("path", "changes"))
    size, first = (check.instance(f"{name}.{key}", table[key], int) for key in ("size", "first"))
    try:
        counts = np.array([int(word) for word in text.split()], float)
    except (ValueError, OverflowError):
        raise ValueError(f"{name}.changes must be whole numbers with spaces between") from None
    if not 0 <= first <= size - len(counts):
        raise ValueError(f"{name} has changes beyond its {size} values")
    unit = check.positive(f"{name}.unit", table["unit"])
    return Move(path, size, first, tuple((unit * counts).tolist()))


def _keys(table: Any, name: str, keys: list[str]) -> None:
    toml.check_keys(table, name, keys, keys)
