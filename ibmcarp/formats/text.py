"""Reading text as editors on any system save it."""

import codecs
import gzip
import io
import re
import warnings
import zlib
from pathlib import Path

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
