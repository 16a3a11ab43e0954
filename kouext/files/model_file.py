"""The model file: TOML with the names of the constructors."""

import inspect
import re
import tomllib
from pathlib import Path
from typing import Any

from kouext import _checks as check
from kouext.files.text import read_text
from kouext.model import DoubleExponential, Jumps, KouModel

# What a copy from a document or a web page brings along.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f", "--  ")


def read_model(path: Path) -> KouModel:
    """The model in a file. Every fault is a ValueError that names the file."""
    try:
        model: KouModel = _build(KouModel, _parse(read_text(path, megabytes=1)), "")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    except RecursionError:
        raise ValueError(f"{path}: the brackets or keys are nested too deeply") from None
    return model


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text.translate(_TYPOGRAPHY))
    except tomllib.TOMLDecodeError as error:
        at = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1 if at else -1].strip()[:100]
        raise ValueError(
            f"not valid TOML: {error}: {line!r}. Give each key once, and write numbers with a "
            "decimal point and no unit, as in rate = 0.05"
        ) from None


def _build(kind: type, table: Any, path: str) -> Any:
    known = inspect.signature(kind).parameters
    where = f" in {path}" if path else ""
    if not isinstance(table, dict):
        raise ValueError(f"{path} must be a table with the keys {', '.join(known)}, got {table!r}")
    for key in table:
        if key not in known:
            if key in inspect.signature(KouModel).parameters:
                raise ValueError(f"{key} stands{where}; move it above the first [[jumps]]")
            raise ValueError(check.unknown(f"key{where}:" if path else "key", key, known))
    for key, parameter in known.items():
        if key not in table and parameter.default is parameter.empty:
            raise ValueError(f"the key {key} is missing{where}")
    values = dict(table)
    for key, value in table.items():
        if key == "jumps":
            items = enumerate(value if isinstance(value, list) else [value])
            values[key] = [_build(Jumps, item, f"jumps[{k}]") for k, item in items]
        elif key in ("asset1", "asset2"):
            values[key] = _build(DoubleExponential, value, f"{path}.{key}")
    try:
        return kind(**values)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}.{error}".lstrip(".")) from None
