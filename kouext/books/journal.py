"""The finished batches of a run, in a file beside its result until that is written.

Each line is a checksum and JSON: first the run's inputs, then one whole batch each. A line that is
torn or damaged does not count, so its batch is priced again. A lock keeps other runs from the file
and the result; the system lifts it when its process ends, even if that is killed.
"""

import contextlib
import hashlib
import itertools
import json
import os
import shutil
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from kouext.books.batches import Outcome, Result
from kouext.books.book_file import Book
from kouext.files.text import explained


class Journal:
    """A context that removes the file if it ends well. `inputs` has a value for each one's name."""

    def __init__(
        self, out: Path, inputs: dict[str, str], resume: bool, say: Callable[[str], None]
    ) -> None:
        self.path = out.with_name(f"{out.name}.partial")
        self.saved: dict[tuple[int, ...], list[Outcome]] = {}  # The keys are a batch's places.
        self.resumed = False
        self._rows: set[int] = set()
        self._say = say
        with explained(self.path), contextlib.ExitStack() as held:
            held.enter_context(_sole_writer(out))
            if self.path.exists() and self.path.stat().st_size:
                self._take_over(inputs, resume)
            elif resume:
                say(f"there is no {self.path} to resume from, so all rows are priced")
            self._file = self.path.open("ab")
            if not self._file.tell():
                if out.exists():
                    shutil.copymode(out, self.path)
                self._write(inputs)
            self._lock = held.pop_all()

    def save(self, places: list[int], outcomes: list[Outcome]) -> None:
        with explained(self.path):
            self._write([places, [*map(_to_json, outcomes)]])
        self._rows.update(places)

    def __enter__(self) -> "Journal":
        return self

    def __exit__(self, failure: type | None, *details: Any) -> None:
        with self._lock:
            with contextlib.suppress(OSError):  # `save` has already reported a full disk.
                self._file.close()
            if failure and self._rows:
                self._say(f"{self._holds()}; add --resume to price only the rest")
            else:
                self.path.unlink(missing_ok=True)

    def _take_over(self, inputs: dict[str, str], resume: bool) -> None:
        """Go on with an earlier run's file if its inputs are these, and else keep it aside."""
        with contextlib.closing(_records(self.path)) as records:
            earlier = next(records, None)
            if earlier == inputs:
                groups = {tuple(places): outcomes for places, outcomes in records}
                self._rows.update(*groups)
        if earlier == inputs and resume:
            self.saved = {places: [*map(_from_json, own)] for places, own in groups.items()}
            self.resumed = True
            self._say(f"resuming: {self._holds()}")
        elif earlier == inputs:
            self._say(f"{self._holds()}, but without --resume all rows are priced again")
        elif resume:
            cause = "it does not say what its inputs were"
            if isinstance(earlier, dict):
                changed = [key for key in inputs | earlier if inputs.get(key) != earlier.get(key)]
                cause = f"{changed[0]} has changed since that run"
            raise ValueError(
                f"cannot resume from {self.path}: {cause}; leave out --resume to start again"
            )
        else:
            names = (Path(f"{self.path}.{k}") for k in itertools.count(1))
            aside = self.path.rename(next(name for name in names if not name.exists()))
            self._say(f"{self.path} is from a run with other inputs, and is kept as {aside}")

    def _holds(self) -> str:
        return f"{self.path} holds {len(self._rows):,} finished row{'s' * (len(self._rows) != 1)}"

    def _write(self, record: Any) -> None:
        text = json.dumps(record).encode()
        # The line end comes first, in case the line before was torn.
        self._file.write(b"\n%08x %s" % (zlib.crc32(text), text))
        self._file.flush()


@contextlib.contextmanager
def _sole_writer(out: Path) -> Iterator[None]:
    """Refuse the run if another one is writing `out`, by this name or through a link."""
    import filelock  # It is slow to import, and most commands write no journal.

    path = Path(f"{os.path.realpath(out)}.partial.lock")
    try:
        lock = filelock.FileLock(path).acquire(blocking=False)
    except filelock.Timeout:
        raise ValueError(
            f"another run is still writing {out}; wait for it to end, or choose another --out"
        ) from None
    with lock:
        try:
            yield
        finally:
            # The file is removed while locked, as it may be another run's later. Windows refuses.
            with contextlib.suppress(OSError):
                path.unlink()


def fingerprints(book: Book, model_file: Path | None) -> dict[str, str]:
    """Hashes of the files and of what was read, since a file may change or be a pipe."""
    source, *named = book.files
    trades = [line.trade for line in book.lines if line.trade]
    terms = dict.fromkeys(term for trade in trades for term in (trade.model, trade.payoff))
    return {
        "the book": _digest([_contents(source), book.titles, *(line.cells for line in book.lines)]),
        "a model file or a note file": _digest(
            [*map(_contents, filter(None, [model_file, *named])), book.today, *terms]
        ),
    }


def _contents(path: Path) -> str | None:
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def _digest(parts: Iterable[object]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(ascii(part).encode())
    return digest.hexdigest()


def _records(path: Path) -> Generator[Any, None, None]:
    with path.open("rb") as file:
        for line in file:
            checksum, _, text = line.rstrip().partition(b" ")
            if checksum == b"%08x" % zlib.crc32(text):
                yield json.loads(text)


def _to_json(outcome: Outcome) -> Any:
    if not isinstance(outcome, Result):
        return str(outcome) or type(outcome).__name__
    sensitivities = None if outcome.sensitivities is None else outcome.sensitivities.tolist()
    return [outcome.row.tolist(), sensitivities, outcome.warning, outcome.method]


def _from_json(saved: Any) -> Outcome:
    if isinstance(saved, str):
        return RuntimeError(saved)
    row, sensitivities, warning, method = saved
    return Result(
        np.array(row), None if sensitivities is None else np.array(sensitivities), warning, method
    )
