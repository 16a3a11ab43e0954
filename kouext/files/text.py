"""Text from files, and results to files that are never half-written."""

import codecs
import contextlib
import gzip
import io
import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

from kouext import _checks as check

_BYTE_ORDER_MARKS = {  # That of UTF-32 may begin with that of UTF-16.
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}


def read_bytes(path: Path, megabytes: int) -> bytes:
    """The file's content, which is unpacked if its name ends in .gz."""
    data = bytearray()
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            while block := file.read(2**16):
                data += block
                if len(data) > megabytes * 10**6:
                    raise ValueError(f"the file is larger than the limit of {megabytes:,} MB")
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ValueError(f"cannot unpack the file, whose name ends in .gz: {error}") from None
    except OSError as error:
        raise ValueError(f"cannot read the file: {error.strerror}") from None
    return bytes(data)


def check_encoding(name: str, encoding: str | None) -> str | None:
    try:
        if encoding is not None:
            "a".encode(check.instance(name, encoding, str))
    except (LookupError, ValueError):
        raise ValueError(
            f"{name} must name an encoding of text, such as utf-8 or cp1251, got {encoding!r}"
        ) from None
    return encoding


def decode(data: bytes, encoding: str | None, advice: str) -> tuple[str, str]:
    """The text, and a notice if its encoding is in doubt.

    A byte-order mark names the encoding, or else the caller does. Failing both, it is UTF-8, or
    else Windows-1252, in which Western spreadsheets save CSV. `advice` says how to have it right.
    """
    marked = (name for name, marks in _BYTE_ORDER_MARKS.items() if data.startswith(marks))
    stated = next(marked, encoding)
    for name in [stated] if stated else ["utf-8", "cp1252"]:
        with contextlib.suppress(UnicodeError):
            text = data.decode(name).replace("\ufeff", "").rstrip("\x1a\0")
            if text.count("\0", 0, 200) < 10:  # UTF-16 without a mark would be full of them.
                doubt = f"reading the file as Windows-1252; if its letters come out wrong, {advice}"
                notice = doubt if name == "cp1252" and not stated else ""
                return text, notice
    raise ValueError(f"this is not text in {stated or 'UTF-8 or Windows-1252'}; {advice}")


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
        # It is written beside the target, since a rename is atomic only within a file system.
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
