"""The layout of HPhi's expert-mode files: lists of keywords, and tables under a header."""

import re
from dataclasses import dataclass
from pathlib import Path

from tanspec._runtime.text import at, read_text, real_word, whole_word

MAX_ROWS = 500_000
_MAX_BYTES = 64_000_000
_HEADER_LINES = 5


@dataclass(frozen=True)
class Line:
    place: str  # the file and the line number
    words: list[str]

    def numbers(self, whole: int, real: int) -> tuple[list[int], complex]:
        """So many indices, and then a value of none, one or two real parts."""
        with at(self.place):
            if len(self.words) != whole + real:
                raise ValueError(
                    f"there are {len(self.words)} entries, but {whole + real} are needed"
                )
            value = complex(*map(real_word, self.words[whole:]))
            return [
                whole_word(word) for word in self.words[:whole]
            ], value if value.imag else value.real


def keywords(path: Path) -> dict[str, Line]:
    """The lines by their first word, in small letters. It may be followed by =, : or a comma."""
    found: dict[str, Line] = {}
    for typed in _lines(path):
        if match := re.fullmatch(r"(?!--)([^\s=:,]+)[\s=:,]*(.*)", " ".join(typed.words)):
            line, key = Line(typed.place, [match[1], *match[2].split()]), match[1].casefold()
            if key in found:
                raise ValueError(f"{line.place}: {line.words[0]} is there twice; keep one")
            found[key] = line
    return found


def whole_value(line: Line) -> int:
    return Line(line.place, line.words[1:]).numbers(1, 0)[0][0]


def table(path: Path) -> tuple[int, list[Line]]:
    """The count that the header announces, and the rows below the header."""
    lines = _lines(path)
    starts = (i for i, line in enumerate(lines) if re.fullmatch(r"[-+]?\d+", line.words[0]))
    start = min(next(starts, len(lines)), _HEADER_LINES)
    counts = [line for line in lines[:start][:2] if re.fullmatch(r"\S+ \d+", " ".join(line.words))]
    if not counts:
        raise ValueError(
            f"{path.name}: its second line must hold a name and a count, as in 'NTransfer 8'"
        )
    if max(count := whole_value(counts[-1]), len(lines) - start) > MAX_ROWS:
        raise ValueError(f"{path.name}: it has more than the limit of {MAX_ROWS} rows")
    return count, lines[start:]


def counted_rows(path: Path) -> list[Line]:
    count, rows = table(path)
    if len(rows) != count:
        raise ValueError(f"{path.name}: its header announces {count} rows, but {len(rows)} follow")
    return rows


def _lines(path: Path) -> list[Line]:
    """Without comments and empty lines."""
    texts = read_text(path, _MAX_BYTES).split("\n")
    if len(texts) > 3 * MAX_ROWS:
        raise ValueError(f"{path.name}: it has more than the limit of {MAX_ROWS} rows")
    split = enumerate((re.sub(r"(^|\s)(#|//).*", "", text).split() for text in texts), 1)
    return [Line(f"{path.name}: line {number}", words) for number, words in split if words]
