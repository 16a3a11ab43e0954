"""The trade that a row of a book stands for."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from kouext import _checks as check
from kouext.books.book_cells import Cells
from kouext.books.book_columns import BARRIER, SIDES, Columns
from kouext.books.book_models import Models
from kouext.books.trade import Trade
from kouext.contracts import Autocallable, KnockIn, KnockOut
from kouext.contracts.times import MONITORING
from kouext.files.cells import NOTHING
from kouext.files.table import plain
from kouext.inputs import typed
from kouext.inputs.note_file import load_note
from kouext.model import KouModel
from kouext.shapes import WEIGHTS, weights_of

Underlying = str | tuple[float, float]
_NO = (*NOTHING, "no", "n", "false")


def named_file(folder: Path, cell: str) -> Path:
    """The file that a cell names. The book may have been written on Windows."""
    return folder / cell.replace("\\", "/")


class Trades:
    """Makes trades of the rows of one book, as `cells` comes to each. A fault is a ValueError."""

    def __init__(self, cells: Cells, columns: Columns, models: Models, folder: Path) -> None:
        self._cells, self._market, self._folder, self._today = cells, models, folder, models.today
        self._parameters = columns.parameters
        self._exercise = "style" if "style" in columns.places else "exercise"
        self._knocks = columns.speaking_of(r"knock|bar+ie?r|auto ?call|\bk[oi]\b")
        self._barrier_terms = columns.speaking_of("rebate|monitor")
        self._files: dict[tuple[Path, str], Any] = {}  # Each has its contents or its fault.
        self._models: dict[tuple[Any, ...], KouModel] = {}
        self.notices: dict[str, str] = {}  # Only the first of each kind is kept.

    @property
    def files(self) -> list[Path]:
        return [path for path, _ in self._files]

    def quantity(self) -> float:
        cells = self._cells
        quantity = cells.number("quantity") if cells.text("quantity") else 1.0
        if not cells.text("side"):
            return quantity
        sign = SIDES[cells.choice("side", SIDES)]
        if quantity < 0 < sign:
            raise ValueError(
                f"a purchase cannot have the negative quantity {quantity:g}; correct the side or "
                "the quantity"
            )
        return sign * abs(quantity)

    def trade(self, tol: float | None, rtol: float | None, method: str) -> Trade:
        cells, model = self._cells, self._model()
        self._refuse_unread(self._knocks)
        kind = cells.choice("payoff", [*typed.PAYOFFS, "note"])
        if kind == "note":
            claim, underlyings = self._note()
            maturity = self._maturity(past=True) if cells.text("maturity") else claim.maturity
        else:
            maturity = self._maturity()
            claim, underlyings = self._option(kind, maturity)
        spot = self._pair("spot", check.nonnegative, underlyings)
        exercise = self._schedule(self._exercise, ["european", "american"], maturity)
        if cells.text("rtol"):
            if tol is not None:
                raise ValueError(
                    "a row's rtol cannot be combined with --tol; empty the cell, or pass --rtol "
                    "instead"
                )
            rtol = check.positive("rtol", cells.share("rtol"))
        cells.column = ""
        return Trade(
            model, claim, maturity, spot, exercise=exercise, tol=tol, rtol=rtol, method=method
        )

    def _model(self) -> KouModel:
        cells = self._cells
        model = (
            self._load("model", self._market.load) if cells.text("model") else self._market.default
        )
        if model is None:
            raise ValueError("the cell is empty; name a model file, or pass --model")
        changes = {name: cells.share(name) for name in self._parameters if cells.text(name)}
        key = id(model), *changes.items()
        if key not in self._models:
            if changes:
                cells.column = " or ".join(changes)
                paths = {plain(f"model.{path}"): path for path in model.parameters()}
                own = {paths.get(plain(x), x.removeprefix("model.")): changes[x] for x in changes}
                model = model.replace(own)
            self._models[key] = model
            self._notice(f"model {cells.text('model')}", typed.doubtful_model(model))
        return self._models[key]

    def _option(self, kind: str, maturity: float) -> tuple[Any, list[Underlying]]:
        """The row's option, and the underlyings that it depends on."""
        cells = self._cells
        if cells.text("terms").lower().endswith(".toml"):
            raise ValueError(
                f"a {kind} takes no note file; empty the cell, or set payoff to 'note'"
            )
        on = self._underlying("on")
        monitored = self._underlying("barrier_on") if cells.text("barrier_on") else on
        if isinstance(on, str) and isinstance(monitored, str):
            self._check_weights(on)
        fixings = [1.0, 1.0]
        if cells.text("fixing1") or cells.text("fixing2"):
            fixings = self._pair("fixing", check.positive, [on, monitored])
        payoff = typed.PAYOFFS[kind](cells.number("strike"), on, fixings=fixings)
        claim = self._barrier(payoff, monitored, maturity) if self._has_barrier() else payoff
        return claim, [on, monitored]

    def _has_barrier(self) -> bool:
        cells = self._cells
        rebate = cells.text("barrier_rebate") and cells.number("barrier_rebate")
        return bool(rebate) or any(cells.text(name) for name in BARRIER if "rebate" not in name)

    def _barrier(self, payoff: Any, on: Underlying, maturity: float) -> KnockIn | KnockOut:
        cells = self._cells
        self._refuse_unread(self._barrier_terms)
        if not cells.text("barrier_type"):
            raise ValueError(
                f"a barrier needs its type, one of {', '.join(typed.BARRIERS)}; a row without one "
                "has all its barrier columns empty"
            )
        name, level = cells.choice("barrier_type", typed.BARRIERS), cells.number("barrier")
        rebate = cells.number("barrier_rebate") if cells.text("barrier_rebate") else 0
        monitoring = self._schedule("barrier_monitoring", [*MONITORING], maturity)
        if len(monitoring) < len(cells.dates("barrier_monitoring")):
            self._notice("monitoring", typed.PAST_MONITORING)
        return typed.barrier(payoff, name, level, on=on, monitoring=monitoring, rebate=rebate)

    def _note(self) -> tuple[Autocallable, list[Underlying]]:
        cells = self._cells
        if self._has_barrier():
            raise ValueError("a note has its barriers in its file; empty the barrier columns")
        if not cells.text("terms"):
            raise ValueError("a note needs its file; name it in the column terms")
        note = self._load("terms", lambda path: load_note(path, self._today))
        own = {"on": note.on, "strike": note.strike}
        own |= zip(("fixing1", "fixing2"), note.fixings, strict=True)
        for name, value in own.items():
            read = self._underlying if name == "on" else cells.number
            if cells.text(name) and read(name) != value:
                raise ValueError(
                    f"the note's file has {value!r}; empty the cell, or correct the file"
                )
        self._check_weights(note.on)
        return note, [note.on]

    def _underlying(self, column: str) -> Underlying:
        on = self._cells.choice(column, [*WEIGHTS, "weights"])
        return (
            (self._cells.share("weight1"), self._cells.share("weight2")) if on == "weights" else on
        )

    def _check_weights(self, on: Underlying) -> None:
        for name, own in zip(("weight1", "weight2"), weights_of(on), strict=True):
            if self._cells.text(name) and self._cells.share(name) != own:
                raise ValueError(f"{on!r} takes no weights; empty the cell, or set on to 'weights'")

    def _pair(
        self, stem: str, checked: Callable[[str, float], float], underlyings: list[Underlying]
    ) -> list[float]:
        """The spots or the fixings. An asset that does not matter may take the other's."""
        numbers = []
        for k, name in enumerate((f"{stem}1", f"{stem}2")):
            if self._cells.text(name) or any(weights_of(on)[k] for on in underlyings):
                numbers.append(checked(name, self._cells.number(name)))
        return [numbers[0], numbers[-1]]

    def _maturity(self, past: bool = False) -> float:
        given = self._cells.number_or_date("maturity")
        maturity = typed.maturity(given, self._today, past)
        self._notice("maturity", typed.doubtful_maturity(given))
        return maturity

    def _schedule(self, column: str, names: list[str], maturity: float) -> str | list[float]:
        """One of the names, the first by default, or times."""
        cells = self._cells
        if not (text := cells.text(column)):
            return names[0]
        if dates := cells.dates(column):
            return typed.times_left(dates, self._today, maturity)
        if plain(text) == "bermudan":
            raise ValueError("give a Bermudan's times as years or dates, separated by spaces")
        return cells.choice(column, names) if text[0].isalpha() else cells.times(column)

    def _refuse_unread(self, titles: dict[int, str]) -> None:
        for k, title in titles.items():
            if self._cells.row.cell(k).lower() not in _NO:
                self._cells.column = repr(title)
                raise ValueError(
                    "this column is not read, and a price that ignored it would be wrong; put a "
                    f"barrier in the columns {', '.join(BARRIER)}, and a note in a file that the "
                    "column terms names"
                )

    def _load(self, column: str, load: Callable[[Path], Any]) -> Any:
        path = named_file(self._folder, self._cells.text(column))
        if (path, column) not in self._files:
            try:
                self._files[path, column] = load(path)
            except ValueError as error:
                self._files[path, column] = str(error)
        if isinstance(loaded := self._files[path, column], str):
            raise ValueError(loaded)
        return loaded

    def _notice(self, kind: str, notice: str) -> None:
        if notice:
            self.notices.setdefault(kind, f"from row {self._cells.row.number}: {notice}")
