"""The rows of a workbook's sheet, read in a process of its own.

Calamine allocates the whole rectangle up to a sheet's last cell, and aborts its process if that
fails. So a tiny file with one far-away cell could end the caller.
"""

import io
import os
import pickle
import re
import subprocess
import sys
import zipfile

from kouext.files import sheet
from kouext.files.sheet import XLS, ZIP, Sheet

_MOST_BYTES = 10**9
# The reader's memory: enough for a stray cell in the last row of ten columns, at 32 bytes a cell,
# and more for each byte of content. A full xlsx needs about 6 for each, and an xls 15.
_SPARE_BYTES, _BYTES_PER_BYTE = 500 * 10**6, 20
_TOO_WIDE = (
    "the sheet spans more cells than the limit of {:,} MB of memory holds for a file of its size; "
    "delete the cells that lie far from the table"
)


def is_workbook(data: bytes) -> bool:
    return data.startswith((ZIP, XLS))


def read_sheet(data: bytes, name: str | None, most_rows: int) -> Sheet | None:
    """Which sheet was read, in words, and its rows that hold something, with their numbers.

    It is None if there are more such rows than `most_rows`.
    """
    memory = _SPARE_BYTES + _BYTES_PER_BYTE * _unpacked_size(data)
    folders = [entry for entry in sys.path if isinstance(entry, str)]  # Imports skip all others.
    done = subprocess.run(
        [sys.executable, "-P", sheet.__file__],
        input=pickle.dumps((folders, memory, data, name, most_rows)),
        capture_output=True,
        env=os.environ | {"RUST_BACKTRACE": "0"},
    )
    if not done.returncode:
        found: Sheet | None = pickle.loads(done.stdout)
        return found
    said = done.stderr.decode(errors="replace").strip()
    if re.search("memory allocation|MemoryError|Cell limit", said):
        raise ValueError(_TOO_WIDE.format(memory // 10**6))
    raise ValueError(said.split("\n")[-1] or "the reading of the workbook was killed")


def _unpacked_size(data: bytes) -> int:
    if not data.startswith(ZIP):
        return len(data)
    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
    except (zipfile.BadZipFile, NotImplementedError) as error:
        raise ValueError(f"cannot read the workbook, which may be cut short: {error}") from None
    if any(part.filename.lower().endswith("workbook.bin") for part in parts):
        raise ValueError(
            "this is a binary workbook (xlsb), in which errors and merged cells cannot be told "
            "from empty cells; save it as xlsx"
        )
    size = sum(part.file_size for part in parts)
    if size > _MOST_BYTES:
        raise ValueError("the workbook unpacks to more than the limit of 1 GB; split it")
    return size
