"""The script that reads a workbook's sheet. It imports nothing of kouext, so it starts quickly.

Calamine reads the values. It gives an error such as #N/A as an empty cell and knows no formulas,
but an empty quantity means 1. So openpyxl reports those cells in xlsx, and xlrd in xls. In ods
they are taken from the XML, with the merged cells.
"""

import contextlib
import io
import pickle
import re
import sys
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

ZIP, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # The files begin with these bytes.
UNCALCULATED = "#UNCALCULATED"  # It stands for a formula that was saved without its result.

Sheet = tuple[str, list[tuple[int, list[Any]]]]
Place = tuple[int, int]  # A row and a column, from 0.
Faults = dict[Place, str]  # What to show in each cell whose value is not to be trusted.
Merged = list[tuple[Place, Place]]  # The first and the last cell of each range.

# Openpyxl is slow, so it is asked only if a sheet's XML may hold a fault.
_FORMULA = re.compile(rb"[<:]f[ />]")
_NO_RESULT = re.compile(rb"f(?:>(?<=[/:]f>)|(?<=[<:]f)[^<>]*/>)(?!<v>[^<])")
_VALUE = re.compile(rb"[^>]</(?:\w+:)?[vt]>")
_NAMESPACES = {  # Those of Excel's "Strict Open XML", and the usual ones.
    b"purl.oclc.org/ooxml/%s/%s" % name: b"schemas.openxmlformats.org/%s/2006/%s" % name
    for name in [(b"spreadsheetml", b"main"), (b"officeDocument", b"relationships")]
}


def _read(data: bytes, name: str | None, most_rows: int) -> Sheet | None:
    import python_calamine as calamine

    book = calamine.load_workbook(io.BytesIO(data))
    names = ", ".join(map(repr, book.sheet_names))
    shown = calamine.SheetTypeEnum.WorkSheet, calamine.SheetVisibleEnum.Visible
    if name is None:
        found = [one.name for one in book.sheets_metadata if (one.typ, one.visible) == shown]
    else:
        found = [one for one in book.sheet_names if one.strip().lower() == name.strip().lower()]
    if not found:
        sys.exit(f"there is no sheet {'to be seen' if name is None else repr(name)} among {names}")
    name = found[0]
    is_ods = data.startswith(ZIP) and "content.xml" in _archive(data).namelist()
    is_xlsx = data.startswith(ZIP) and not is_ods
    if is_xlsx and sum(bool(_VALUE.search(row)) for row in _xlsx_rows(data, name)) > most_rows:
        return None
    sheet = book.get_sheet_by_name(name, load_merged_cells=not is_ods)

    def filled() -> Iterator[tuple[int, list[Any]]]:
        every = enumerate(sheet.iter_rows() if sheet.start else [])
        return ((k, row) for k, row in every if row.count("") < len(row))

    if sheet.height > most_rows and sum(1 for _ in filled()) > most_rows:
        return None
    left = [""] * sheet.start[1] if sheet.start else []
    rows = {k: [*left, *row] for k, row in filled()}
    merged = [] if is_ods else sheet.merged_cell_ranges
    if is_xlsx:
        faults = _faults_in_xlsx(data, name)
    elif data.startswith(XLS):
        about = book.workbook_properties  # A spreadsheet dates what it saves, and xlwt does not.
        faults = _faults_in_xls(data, name, calculated=bool(about.created or about.modified))
    else:
        faults, merged = _Ods(name).read(_archive(data).read("content.xml"))
    for place, text in faults.items():
        _put(rows, place, text)
    _merge(rows, merged)
    which = f"sheet {name!r} of {names}" if len(book.sheet_names) > 1 else ""
    return which, [(k + 1, rows[k]) for k in sorted(rows)]


def _put(rows: dict[int, list[Any]], place: Place, value: Any) -> None:
    row = rows.setdefault(place[0], [])
    row += [""] * (place[1] + 1 - len(row))
    row[place[1]] = value


def _merge(rows: dict[int, list[Any]], merged: Merged) -> None:
    """Copies a merged cell to each of its rows in its first column, and drops what it hides."""
    for (top, first), (bottom, last) in merged:
        value = (rows.get(top, [])[first : first + 1] or [""])[0]
        for k in filter(rows.__contains__, range(top, bottom + 1)):
            hidden = slice(first, last + 1)
            rows[k][hidden] = [""] * len(rows[k][hidden])
            _put(rows, (k, first), value)


def _archive(data: bytes) -> zipfile.ZipFile:
    return zipfile.ZipFile(io.BytesIO(data))


def _xlsx_part(data: bytes, ending: str) -> Any:
    """The open part whose path ends thus, in any letter case and with either kind of slash."""
    archive = _archive(data)
    paths = {"/" + path.lower().replace("\\", "/"): path for path in archive.namelist()}
    ending = "/" + ending.lower().lstrip("./")
    return archive.open(paths[min((path for path in paths if path.endswith(ending)), key=len)])


def _xlsx_rows(data: bytes, name: str) -> Iterator[bytes]:
    """The XML of a sheet, unparsed, and cut after each row."""
    sheets = ElementTree.parse(_xlsx_part(data, "workbook.xml")).iterfind(".//{*}sheet")
    terms = next(one.attrib for one in sheets if one.get("name") == name)
    link = next(value for key, value in terms.items() if key.endswith("}id"))
    links = ElementTree.parse(_xlsx_part(data, "workbook.xml.rels")).getroot()
    part = _xlsx_part(data, next(one.attrib["Target"] for one in links if one.get("Id") == link))
    rest = b""
    while block := part.read(max(2**20, len(rest))):
        *rows, rest = (rest + block).split(b"row>")
        yield from rows


def _faults_in_xlsx(data: bytes, name: str) -> Faults:
    # A program that cannot calculate saves 0, and asks the spreadsheet to do so later. Openpyxl
    # reports that request for every workbook, so it is read here.
    asked = ElementTree.parse(_xlsx_part(data, "workbook.xml")).iterfind("{*}calcPr")
    pending = any(
        one.get("fullCalcOnLoad") in ("1", "true") or one.get("calcOnSave") in ("0", "false")
        for one in asked
    )
    doubtful = _FORMULA if pending else _NO_RESULT
    if not any(b'"e"' in x or b"'e'" in x or doubtful.search(x) for x in _xlsx_rows(data, name)):
        return {}
    import openpyxl
    from openpyxl.utils import range_boundaries

    bare = _for_openpyxl(data)

    def cells(data_only: bool) -> Iterator[Any]:
        book = openpyxl.load_workbook(
            io.BytesIO(bare), read_only=True, data_only=data_only, keep_links=False
        )
        book[name].reset_dimensions()  # Some programs state a wrong size.
        return (cell for row in book[name].rows for cell in row if hasattr(cell, "row"))

    faults: Faults = {}
    arrays: dict[int, int] = {}  # By column, the last row that an array formula fills.
    for saved, typed in zip(cells(True), cells(False), strict=True):
        if span := getattr(typed.value, "ref", None):
            first, _, last, bottom = range_boundaries(span)
            arrays |= dict.fromkeys(range(first, last + 1), bottom)
        place = saved.row - 1, saved.column - 1
        if saved.data_type == "e":
            faults[place] = saved.value or "#ERROR"
        elif typed.data_type == "f" or saved.row <= arrays.get(saved.column, 0):
            absent = saved.value is None and saved.data_type == "n"  # An empty text is a result.
            if absent or (pending and not saved.value):
                faults[place] = UNCALCULATED
    return faults


def _for_openpyxl(data: bytes) -> bytes:
    """The workbook without what openpyxl may refuse: styles, properties and the strict dialect."""
    copy = io.BytesIO()
    with _archive(data) as old, zipfile.ZipFile(copy, "w") as new:
        for path in old.namelist():
            if path != "xl/styles.xml" and not path.startswith("docProps/"):
                content = old.read(path)
                for strict, usual in _NAMESPACES.items():
                    content = content.replace(strict, usual)
                new.writestr(path, content)
    return copy.getvalue()


def _faults_in_xls(data: bytes, name: str, calculated: bool) -> Faults:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data,
        logfile=io.StringIO(),
        on_demand=True,
        ragged_rows=True,
        ignore_workbook_corruption=True,
    )
    faults: Faults = {}
    for row, cells in enumerate(book.sheet_by_name(name).get_rows()):
        for column, cell in enumerate(cells):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                faults[row, column] = xlrd.error_text_from_code.get(cell.value, "#ERROR")
            elif cell.ctype == xlrd.XL_CELL_TEXT and not cell.value and not calculated:
                faults[row, column] = UNCALCULATED
    return faults


class _Ods:
    """Follows the XML of an ods file through one sheet."""

    _CELLS = "table:table-cell", "table:covered-table-cell"

    def __init__(self, name: str) -> None:
        self._name, self._inside = name, False
        self._row = self._column = 0
        self._height = 1  # The row repeats this often.
        self._cell: dict[str, str] = {}
        self._text: list[str] | None = None  # It is None until the cell has a paragraph.
        self._faults: Faults = {}
        self._merged: Merged = []

    def read(self, content: bytes) -> tuple[Faults, Merged]:
        if any(word in content for word in (b"-spanned", b":formula", b'"error"')):
            parser = expat.ParserCreate()
            parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
            parser.CharacterDataHandler = self._characters
            parser.Parse(content, True)
        return self._faults, self._merged

    def _start(self, tag: str, terms: dict[str, str]) -> None:
        if tag == "table:table":
            self._inside, self._row = terms.get("table:name") == self._name, 0
        elif tag == "table:table-row":
            self._column, self._height = 0, int(terms.get("table:number-rows-repeated", 1))
        elif tag in self._CELLS:
            self._cell, self._text = terms, None
        elif tag == "text:p":
            self._text = []

    def _characters(self, text: str) -> None:
        if self._text is not None:
            self._text.append(text)

    def _end(self, tag: str) -> None:
        if tag == "table:table-row":
            self._row += self._height
        elif tag in self._CELLS and self._inside:
            row, column = self._row, self._column
            width, down, across = (
                int(self._cell.get(f"table:number-{kind}", 1))
                for kind in ("columns-repeated", "rows-spanned", "columns-spanned")
            )
            if down * across > 1:
                self._merged.append(((row, column), (row + down - 1, column + across - 1)))
            if fault := self._fault():
                for k in range(row, row + self._height):
                    self._faults |= {(k, column + step): fault for step in range(width)}
            self._column += width

    def _fault(self) -> str:
        cell, text = self._cell, "".join(self._text or []).strip()
        formula = "table:formula" in cell
        if formula and re.match("#[A-Z]", text):  # OpenOffice saves 0 as the value of an error.
            return text
        if cell.get("calcext:value-type") == "error" or (formula and text.startswith("Err:")):
            return text if text.startswith("#") else "#ERROR"
        valued = any(key.startswith("office:") and key.endswith("value") for key in cell)
        return UNCALCULATED if formula and not valued and self._text is None else ""


def _main() -> None:
    sys.path[:], memory, *request = pickle.load(sys.stdin.buffer)
    # Openpyxl does without NumPy, whose threads could take all the memory that is allowed.
    sys.modules["numpy"] = None  # type: ignore[assignment]
    with contextlib.suppress(ImportError, ValueError):  # The limit may be absent or lower.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    try:
        pickle.dump(_read(*request), sys.stdout.buffer)
    except Exception as error:
        sys.exit(
            "cannot read this as a workbook (xlsx, xls or ods); it may be damaged, have a "
            f"password, or span more than the limit of 100 million cells: {error!r}"
        )


if __name__ == "__main__":
    _main()
