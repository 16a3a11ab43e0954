"""The rows of a workbook's sheet, read by calamine in a process of its own.

Calamine allocates the whole rectangle up to a sheet's last cell, and aborts its process if that
fails. So a tiny file with one far-away cell could end the caller. This file is also the script of
that process, and imports nothing of kouext in order to start quickly.
"""

import contextlib
import io
import math
import os
import pickle
import re
import struct
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

ZIP, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # How the files begin.
_MOST_BYTES = 10**9
# The reader's memory: enough for a stray cell in the last row of ten columns, at 32 bytes a cell,
# and more for each byte of content. A full xlsx needs about 6 for each, and an xls 15.
_SPARE_BYTES, _BYTES_PER_BYTE = 500 * 10**6, 20
_TOO_WIDE = (
    "the sheet spans more cells than the limit of {:,} MB of memory holds for a file of its size; "
    "delete the cells that lie far from the table"
)

# Calamine gives an error such as #N/A as an empty cell, and an empty quantity means 1. So errors,
# and formulas that were saved without a value, are first turned into something that shows.
_XML_ERRORS = {
    rb' t="e"(?=[^<>]*>\s*<)': rb' t="str"',
    rb'(<c r="\w+")(?: [st]="(?:\d+|n)")*><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>': (
        rb'\1 t="str"><v>#UNCALCULATED</v></c>'
    ),
    rb'(?: office:string-value="")? calcext:value-type="error"': b"",
}
_XLS_ERRORS = {
    rb"(?s)(\x06\0.{8})\x02\0.\0\0\0\xff\xff": lambda found: found[1] + struct.pack("<d", math.nan),
    rb"(?s)(\x05\x02\x08\0.{6}).\x01": lambda found: found[1] + b"\x01\0",  # It has room for TRUE.
}
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"

Sheet = tuple[str, list[tuple[int, list[Any]]]]


def read_sheet(data: bytes, name: str | None) -> Sheet:
    """Which sheet was read, in words, and its rows that hold something, with their numbers."""
    memory = _SPARE_BYTES + _BYTES_PER_BYTE * _unpacked_size(data)
    done = subprocess.run(
        [sys.executable, "-P", __file__],
        input=pickle.dumps((data, name, memory)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "RUST_BACKTRACE": "0"},
    )
    if not done.returncode:
        sheet: Sheet = pickle.loads(done.stdout)
        return sheet
    said = done.stderr.decode(errors="replace").strip()
    if re.search("memory allocation|MemoryError|Cell limit", said):
        raise ValueError(_TOO_WIDE.format(memory // 10**6))
    raise ValueError(said.split("\n")[-1] or "the reading of the workbook was killed")


def _unpacked_size(data: bytes) -> int:
    if not data.startswith(ZIP):
        return len(data)
    try:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
    except (zipfile.BadZipFile, NotImplementedError) as error:
        raise ValueError(f"cannot read the workbook, which may be cut short: {error}") from None
    if size > _MOST_BYTES:
        raise ValueError("the workbook unpacks to more than the limit of 1 GB; split it")
    return size


def _showing_errors(data: bytes) -> io.BytesIO:
    def replaced(content: bytes, changes: dict[bytes, Any]) -> bytes:
        for old, new in changes.items():
            content = re.sub(old, new, content)
        return content

    if data.startswith(XLS):
        return io.BytesIO(replaced(data, _XLS_ERRORS))
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(copy, "w") as new:
        for part in old.namelist():
            content = old.read(part)
            has_cells = "worksheets" in part or part == "content.xml"
            new.writestr(part, replaced(content, _XML_ERRORS) if has_cells else content)
    copy.seek(0)
    return copy


def _sheet(data: bytes, name: str | None) -> Sheet:
    import python_calamine as calamine

    book = calamine.load_workbook(_showing_errors(data))
    names = ", ".join(map(repr, book.sheet_names))
    shown = calamine.SheetTypeEnum.WorkSheet, calamine.SheetVisibleEnum.Visible
    if name is None:
        found = [one.name for one in book.sheets_metadata if (one.typ, one.visible) == shown]
    else:
        found = [one for one in book.sheet_names if one.strip().lower() == name.strip().lower()]
    if not found:
        sys.exit(f"there is no sheet {'to be seen' if name is None else repr(name)} among {names}")
    sheet = book.get_sheet_by_name(found[0])
    left = [""] * sheet.start[1] if sheet.start else []
    every = enumerate(sheet.iter_rows() if sheet.start else [])
    rows = {k: [*left, *row] for k, row in every if row.count("") < len(row)}
    merged = sheet.merged_cell_ranges
    for (top, column), (bottom, _) in _merged_in_ods(data, found[0]) if merged is None else merged:
        for k in range(top + 1, bottom + 1):  # A merged cell speaks for each of its rows.
            if top in rows and k in rows and column < len(rows[k]):
                rows[k][column] = rows[top][column]
    which = f"sheet {found[0]!r} of {names}" if len(book.sheet_names) > 1 else ""
    return which, [(k + 1, row) for k, row in rows.items()]


def _merged_in_ods(data: bytes, name: str) -> Iterator[tuple[tuple[int, int], tuple[int, int]]]:
    """The top and the bottom of each cell that spans rows. Calamine knows none in this format."""
    parts = zipfile.ZipFile(io.BytesIO(data))
    content = parts.read("content.xml") if "content.xml" in parts.namelist() else b""
    if b"number-rows-spanned" not in content:
        return
    sheet, row = None, 0
    for event, node in ElementTree.iterparse(io.BytesIO(content), ("start", "end")):
        if event == "start" and node.tag == f"{_ODS}table":
            sheet, row = node.get(f"{_ODS}name"), 0
        elif event == "end" and node.tag == f"{_ODS}table-row":
            column = 0
            for cell in node if sheet == name else ():
                if (span := int(cell.get(f"{_ODS}number-rows-spanned", 1))) > 1:
                    yield (row, column), (row + span - 1, column)
                column += int(cell.get(f"{_ODS}number-columns-repeated", 1))
            row += int(node.get(f"{_ODS}number-rows-repeated", 1))
            node.clear()


def _main() -> None:
    data, name, memory = pickle.load(sys.stdin.buffer)
    with contextlib.suppress(ImportError, ValueError):  # No such limit here, or a lower one.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    try:
        pickle.dump(_sheet(data, name), sys.stdout.buffer)
    except Exception as error:
        sys.exit(
            "cannot read this as a workbook (xlsx, xls or ods); it may be damaged, have a "
            f"password, or span more than the limit of 100 million cells: {error!r}"
        )


if __name__ == "__main__":
    _main()
