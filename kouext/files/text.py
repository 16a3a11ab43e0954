"""Text from files in any usual encoding, and results to files that are never half-written."""

import contextlib
import io
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

import chardet

_ENCODINGS = [
    *("utf-8", "utf-8-sig", "cp1252"),
    *("utf-16", "utf-16-le", "utf-16-be"),
    *("utf-32", "utf-32-le", "utf-32-be"),
]


def read_bytes(path: Path, megabytes: int) -> bytes:
    data = bytearray()
    try:
        with path.open("rb") as file:
            while block := file.read(2**16):
                data += block
                if len(data) > megabytes * 10**6:
                    raise ValueError(f"the file is larger than the limit of {megabytes:,} MB")
    except OSError as error:
        raise ValueError(f"cannot read the file: {error.strerror}") from None
    return bytes(data)


def decode(data: bytes) -> str:
    """The text, with \\n for every kind of line end."""
    found = chardet.detect(
        data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS, no_match_encoding=None
    )
    if found["encoding"] is None:
        raise ValueError("this is not text in a known encoding; save it as UTF-8")
    text = data.decode(found["encoding"]).replace("\ufeff", "").rstrip("\x1a\0")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    """Find out before the work whether its result can be written."""
    if is_stream(path):
        return
    if path.suffix.lower() in (".xls", ".xlsm", ".xlsb", ".ods"):
        raise ValueError(f"--out {path} names a workbook of another kind; end it in .xlsx or .csv")
    with explained(path):
        if path.exists():
            if any(os.path.exists(source) and path.samefile(source) for source in inputs):
                raise ValueError(f"--out {path} would overwrite an input; choose another name")
            path.open("a").close()
        tempfile.TemporaryFile(dir=os.path.dirname(os.path.realpath(path))).close()


@contextlib.contextmanager
def output(path: Path | None) -> Iterator[TextIO]:
    """Standard output, or a file that takes the place of `path` once it is complete. In UTF-8."""
    if path is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", errors="replace")
        yield sys.stdout
    elif is_stream(path):
        with path.open("a", encoding="utf-8", errors="replace") as file:
            yield file
    else:
        target = Path(os.path.realpath(path))
        # Beside the target, since a rename is atomic only within a file system.
        with explained(path), tempfile.TemporaryDirectory(".tmp", ".kouext-", target.parent) as own:
            draft = Path(own, target.name)
            with draft.open("x", encoding="utf-8", errors="replace") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)


def is_stream(path: Path) -> bool:
    return path.is_char_device() or path.is_fifo() or str(path.parent) in ("/dev", "/dev/fd")


@contextlib.contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from None
