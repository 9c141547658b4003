"""Reading text as editors on any system save it, and writing it without loss."""

import codecs
import gzip
import io
import os
import re
import shutil
import uuid
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ibmcarp.errors import InputError, InputWarning

_GZIP_MARK = b"\x1f\x8b"
_BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)


def read_text(path: Path, *, most_bytes: int) -> str:
    """Return a file's text with plain line ends. It may be UTF-8, UTF-16 or Windows-1252."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if data.startswith(_GZIP_MARK):
        data = _unzipped(path, data, most_bytes + 1)
    if len(data) > most_bytes:
        megabytes = most_bytes // 2**20
        raise InputError(f"{path} is over the limit of {megabytes} MB. Is it the right file?")
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = re.sub("\r*\n|\r", "\n", text)
            if encoding == "cp1252":
                _own_up_to_guess(path, data, text)
            return text
    raise InputError(f"{path} is not plain text in a known encoding. Save it as UTF-8 text.")


def _unzipped(path: Path, data: bytes, most_bytes: int) -> bytes:
    try:
        return gzip.GzipFile(fileobj=io.BytesIO(data)).read(most_bytes)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path} is a damaged gzip file. Give it unpacked.") from None


def _own_up_to_guess(path: Path, data: bytes, text: str) -> None:
    """No file says which code page it is in, so show how its first accented line was read."""
    has_utf8_too = not data.decode("utf-8", errors="ignore").isascii()
    if has_utf8_too:
        before_fault, _, _ = data.decode("utf-8", errors="replace").partition("\ufffd")
        number = before_fault.count("\n") + 1
        raise InputError(f"{path}, line {number}: the file mixes encodings. Save it as UTF-8 text.")
    lines = enumerate(text.split("\n"), 1)
    number, line = next((number, line) for number, line in lines if not line.isascii())
    warnings.warn(
        f"{path} is not UTF-8, so it was read as Windows-1252. Line {number} then reads: "
        f"{line[:80].strip()}. If that is wrong, save it as UTF-8 text.",
        InputWarning,
        stacklevel=2,
    )


def _encodings(data: bytes) -> tuple[str, ...]:
    """Return the encodings to try, in order."""
    for marks, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(marks):
            return (encoding,)
    # In UTF-16 with no mark, one of the two bytes of the first character is 0.
    if data[:1] == b"\0":
        return ("utf-16-be",)
    if data[1:2] == b"\0":
        return ("utf-16-le",)
    return ("utf-8", "cp1252")


def write_text(path: Path, text: str, *, force: bool) -> None:
    write_bytes(path, text.encode(), force=force)


def write_bytes(path: Path, data: bytes, *, force: bool) -> None:
    """Write a new file, or replace one only with `force`. A failure leaves the old one whole."""
    if os.path.isdir(path):  # noqa: PTH112 - Unlike Path.is_dir, it never raises.
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} already exists. Choose another name, or add --force.")
    try:
        if path.exists() and not path.is_file():  # such as a pipe, which cannot be replaced
            path.write_bytes(data)
            return
        target = Path(os.path.realpath(path))  # A link stays a link.
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{path} is read-only. Choose another name.")
        with whole_file(target) as file:
            file.write(data)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Write beside a path, and take its place at the end."""
    partial = path.with_name(f".{path.name[:40]}.{uuid.uuid4().hex[:8]}")
    try:
        with partial.open("wb") as file:
            yield file
        with suppress(OSError):
            shutil.copymode(path, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
