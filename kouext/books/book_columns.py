"""Which columns a book has, and which of its rows can be trades."""

import difflib
import re
from dataclasses import dataclass, field

from kouext.files.cells import Row
from kouext.files.numerals import is_number
from kouext.files.sheet import UNCALCULATED
from kouext.files.table import Table, Titles, plain
from kouext.inputs.typed import SYNONYMS

# An option on two assets needs all of these.
USUAL = ("id", "payoff", "on", "strike", "maturity", "spot1", "spot2")
FILE_TITLES = Titles(("id", "payoff", "spot1 or spot2"), USUAL)
FRAME_TITLES = Titles(("payoff", "spot1 or spot2"), USUAL[1:])  # A DataFrame has its index.
BARRIER = ("barrier_type", "barrier", "barrier_on", "barrier_monitoring", "barrier_rebate")
NUMERIC = (
    *("strike", "maturity", "spot1", "spot2"),
    *("weight1", "weight2", "fixing1", "fixing2", "quantity", "rtol"),
)
SIDES = {"buy": 1, "long": 1, "sell": -1, "short": -1}
_KNOWN = {plain(name): name for name in (*USUAL, *NUMERIC, *BARRIER, "exercise", "model")}
# Books use these titles for other things too, so such a column counts only if it has such a word.
_KNOWN_BY_WORDS = {"side": {*SIDES}, "style": {"european", "american", "bermudan"}}
_PARAMETER = re.compile(r"model ?\. ?(?!(?:id|name|version|type|date|file)$)(.+)", re.IGNORECASE)
_OTHER_NAMES = {
    "exercise": ("exercisestyle", "exercisetype"),
    "quantity": ("qty", "quantities"),
    "model": ("modelfile",),
}
_NO_TYPOS = ("mode", "modelid", "exercised")
_SCHEDULES = ("exercisetimes", "exercisedates")
_FAILED = re.compile(r"#[A-Z][A-Z/0_]+[!?]?")
_TOTAL = re.compile(r"\b((sub|grand)?totals?|sum|summe|gesamt)\b", re.IGNORECASE)


@dataclass
class Columns:
    places: dict[str, int] = field(default_factory=dict)  # Each column read has its place here.
    ignored: dict[int, str] = field(default_factory=dict)  # The others have their titles here.

    def cell(self, row: Row, name: str) -> str:
        return row.cell(self.places[name]) if name in self.places else ""

    @property
    def parameters(self) -> list[str]:
        return [name for name in self.places if name.startswith("model.")]

    @property
    def numeric(self) -> list[int]:
        names = *NUMERIC, "barrier", "barrier_rebate", *self.parameters
        return [self.places[name] for name in names if name in self.places]

    def speaking_of(self, pattern: str) -> dict[int, str]:
        """The ignored columns whose titles, as words in lower case, hold this pattern."""
        spaced = {k: " ".join(_words(title)).lower() for k, title in self.ignored.items()}
        return {k: self.ignored[k] for k, words in spaced.items() if re.search(pattern, words)}


def find_columns(table: Table) -> Columns:
    columns = Columns()
    titles = [*map(plain, table.header)]
    for k, title in enumerate(table.header):
        name = _name(table, k, titles)
        if name in columns.places:
            raise ValueError(f"the column {name} is there twice; remove or rename one")
        if name:
            columns.places[name] = k
        elif title:
            columns.ignored[k] = title
    # Without these columns a row still gets a price, but a wrong one.
    for name in ("exercise", "fixing1", "fixing2", "quantity", "model"):
        for title in columns.ignored.values():
            second = name == "exercise" and plain(title) in _SCHEDULES
            if second or (name not in columns.places and _resembles(title, name)):
                raise ValueError(
                    f"the column {title!r} looks like {name}; make it the column {name}, or rename "
                    "it to something unlike that if it is to be ignored"
                )
    return columns


def _name(table: Table, place: int, titles: list[str]) -> str | None:
    """The name by which a column is read, or None if it is ignored. The titles are plain."""
    name = titles[place]
    if found := _PARAMETER.fullmatch(table.header[place]):
        return "model." + found[1].lower().replace(" ", "")
    if name == "terms":
        kinds = {*map(plain, table.column(titles.index("payoff")))}
        return name if any(SYNONYMS.get(kind, kind) == "note" for kind in kinds) else None
    if name in _KNOWN_BY_WORDS and not (name == "style" and "exercise" in titles):
        words = {word for text in table.column(place) for word in _words(text.lower())}
        failed = any(map(_FAILED.fullmatch, table.column(place)))  # It may stand for such a word.
        return name if failed or words & _KNOWN_BY_WORDS[name] else None
    return _KNOWN.get(name)


def _words(title: str) -> list[str]:
    return re.findall(r"[A-Z]?[a-z]+(?:[ _]?\d)?|[A-Z]+(?![a-z])(?:[ _]?\d)?", title)


def _resembles(title: str, name: str) -> bool:
    """Whether the title, or one of its words, is the name with a slip or in another form."""
    words = [plain(re.split(r"[(\[]", title)[0])]
    if name != "model":  # Many other columns have that word in their title.
        words += {*map(plain, _words(title))} - {"fixing", "fixings"}
    return any(
        word in _OTHER_NAMES.get(name, ())
        or sorted(word) == sorted(name)
        or difflib.get_close_matches(word, [name], cutoff=0.82)
        for word in words
        if word not in _NO_TYPOS
    )


def is_total(row: Row, columns: Columns) -> bool:
    """Whether the row names no contract, and either says that it is a total or has only sums."""
    own = {name: columns.cell(row, name) for name in USUAL}
    for text in own["payoff"], own["on"]:
        if text and not is_number(text) and not _TOTAL.search(text):
            return False
    sums = (is_number(text) or text == UNCALCULATED for text in row.cells if text)
    only_sums = not any(own.values()) and all(sums)
    return only_sums or any(map(_TOTAL.search, row.cells))


def mark_short_rows(table: Table, columns: Columns) -> None:
    """Give a fault to each short row, unless it has surely lost only empty cells at its end.

    Had it lost one further left, its last cell would belong to the next column.
    """
    places = columns.places
    width, least = table.width, 1 + max(places.get(name, 0) for name in USUAL)
    short = [row for row in table.rows if len(row.cells) < width and not row.fault]
    checked = {k for name, k in places.items() if name != "id"}
    names = "exercise", "model", "style", "side", "terms", "barrier_type", "barrier_on"
    wordy = {places[name] for name in names if name in places}
    if len(short) > 1:  # Then it is the file's habit, and the other rows show what a column holds.
        for k in {len(row.cells) for row in short} - checked:
            texts = {*table.column(k)} - {""}
            if texts and not any(map(is_number, texts)):
                wordy.add(k)
    for row in short:
        count, last = len(row.cells), row.cells[-1]
        slip_would_show = count - 1 in checked and (count in wordy or not is_number(last))
        if not (count >= least and last and slip_would_show):
            row.fault = (
                f"it has {count} cells, but the header has {width}; give every column a cell, "
                "even an empty one"
            )
