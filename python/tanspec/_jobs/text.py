"""Text as editors and spreadsheets save it, and names as people type them."""

import codecs
import difflib
import re
import string
import unicodedata
from collections.abc import Collection
from pathlib import Path

from tanspec import _checks

MAX_BYTES = 16_000_000
UNDECODED = "\N{REPLACEMENT CHARACTER}"

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Special spaces, and the full-width letters and digits of East Asian keyboards.
_PLAIN = dict.fromkeys((0xA0, 0x2009, 0x202F, 0x3000), " ") | {
    ord(plain) + 0xFEE0: plain for plain in string.ascii_letters + string.digits + ".+-"
}
_BINARY = {b"PK\x03\x04": "a workbook", b"\xd0\xcf\x11\xe0": "a workbook", b"\x89HDF": "HDF5"}


def read_text(path: Path) -> str:
    """The text with plain line ends and spaces. Bytes of a legacy code page become `UNDECODED`."""
    if not path.is_file():
        raise ValueError(f"{path} {'is not a file' if path.exists() else 'does not exist'}")
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB")
    data = path.read_bytes()
    for signature, kind in _BINARY.items():
        if data.startswith(signature):
            raise ValueError(f"{path} is {kind}, but a job or a table must be saved as plain text")
    text = data.decode(_encoding(data), errors="replace").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError(f"{path} is not text; save it as UTF-8")
    text = re.sub("[\ufeff\u200b]", "", re.sub("\r*\n|\r", "\n", text))
    return unicodedata.normalize("NFC", text.translate(_PLAIN))


def folded(name: str) -> str:
    """What is left of a name when letter case and word separators do not count."""
    return re.sub(r"[\s_-]+", "", name).casefold()


def known_name(what: str, name: object, names: Collection[str]) -> str:
    """The one of `names` that is meant, or an error with the nearest."""
    by_fold = {folded(known): known for known in names}
    typed = folded(name[:100]) if isinstance(name, str) else ""
    if typed in by_fold:
        return by_fold[typed]
    nearest = difflib.get_close_matches(typed, by_fold, n=1, cutoff=0.5)
    hint = f"did you mean {by_fold[nearest[0]]!r}? The" if nearest else "the"
    raise ValueError(f"unknown {what} {_checks.shown(name)}; {hint} choices are {', '.join(names)}")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of each ASCII character.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
