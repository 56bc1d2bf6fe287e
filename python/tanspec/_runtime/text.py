"""Text as editors, spreadsheets and Fortran programs save it."""

import math
import re
import string
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bs4.dammit import UnicodeDammit

from tanspec._runtime import checks as _checks
from tanspec._runtime.files import check_source

MAX_BYTES = 16_000_000

# Special spaces, and the full-width letters and digits of East Asian keyboards.
_PLAIN = dict.fromkeys((0xA0, 0x2009, 0x202F, 0x3000), " ") | {
    ord(plain) + 0xFEE0: plain for plain in string.ascii_letters + string.digits + ".+-"
}
_BINARY = {b"PK\x03\x04": "a workbook", b"\xd0\xcf\x11\xe0": "a workbook", b"\x89HDF": "HDF5"}
# Fortran writes D for E, and leaves the letter out before an exponent of three digits.
_REAL = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[edq]([-+]?\d+)|([-+]\d{3}))?", re.IGNORECASE)


def read_text(path: Path, max_bytes: int = MAX_BYTES) -> str:
    """The text with plain line ends and spaces."""
    check_source(path)
    if path.stat().st_size > max_bytes:
        raise ValueError(f"{path} is larger than the limit of {max_bytes // 10**6} MB")
    data = path.read_bytes()
    for signature, kind in _BINARY.items():
        if data.startswith(signature):
            raise ValueError(f"{path} is {kind}, but it must be saved as plain text")
    # It goes by the byte order mark. Statistical guessers garble the Greek letters of short files.
    decoded = UnicodeDammit(data, user_encodings=["utf-8", "windows-1252"]).unicode_markup
    text = (decoded or "").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError(f"{path} is not text, or is UTF-16 without its mark; save it as UTF-8")
    text = re.sub("[\ufeff\u200b]", "", re.sub("\r*\n|\r", "\n", text))
    return unicodedata.normalize("NFC", text.translate(_PLAIN))


def located(folder: Path, name: str) -> Path:
    """A file named on Windows may have backslashes, and letters in another case."""
    path = folder / Path(name.replace("\\", "/")).expanduser()
    if not path.exists() and path.parent.is_dir():
        alike = [p for p in path.parent.iterdir() if p.name.casefold() == path.name.casefold()]
        return alike[0] if len(alike) == 1 else path
    return path


@contextmanager
def at(place: object) -> Iterator[None]:
    """Say in which file or line an error was found."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def real_word(word: str) -> float:
    """A finite number as C or Fortran writes it."""
    match = _REAL.fullmatch(word.replace("−", "-")) if len(word) < 100 else None
    if not match or not math.isfinite(value := float(f"{match[1]}e{match[2] or match[3] or 0}")):
        raise ValueError(f"{_checks.shown(word)} is not a number such as -1.5 or 2.0D-3")
    return value


def whole_word(word: str) -> int:
    if not re.fullmatch(r"[-+]?\d{1,9}", word := word.replace("−", "-")):
        raise ValueError(f"{_checks.shown(word)} is not a whole number of up to 9 digits")
    return int(word)
