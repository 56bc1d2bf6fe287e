"""Tables of numbers, as people, spreadsheets and programs save them.

The rows are everything from the first to the last line that looks like one, so a damaged row is
reported and never taken for a title. What the columns mean is up to the caller.
"""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from tanspec._runtime import checks as _checks
from tanspec._runtime.text import read_text

MAX_BYTES = 64_000_000
MAX_ROWS = 1_000_000
MAX_LINE = 10_000  # characters

Column = str | int  # a name in the header, or a number from 1
_Value = TypeVar("_Value")

_SPARE_LINES = 1000  # for titles and comments
_SAMPLE = 100  # lines at each end, which show the layout
_BLANKS = " "  # as a delimiter, it stands for spaces and tabs
_DELIMITERS = (";", "|", _BLANKS, ",")  # in a tie, a comma marks decimals
_FAILED_FORMULA = r"#(?:N/A|NV\b|[A-Z][A-Z/0]+[!?]|#{2,}(?=[,;\t]+[-\d]))"
# Also what stands where a number has failed.
_NUMBER = re.compile(
    rf"[-+−–]?(?:(?:\d+(?:[.,]\d*)?(?<!,)|[.,]\d+)(?:[edq][-+−]?\d+|[-+]\d{{3}})?|nan|inf(?:inity)?)"
    rf"|n/?a|null|(?-i:{_FAILED_FORMULA})",
    re.IGNORECASE,
)
_COMMENT = re.compile(rf'[\s"]*(?!{_FAILED_FORMULA})(?:[#%!]|//)+')
_REMARK = re.compile(rf"(?!{_FAILED_FORMULA})#|\s(?:!|//|%\s*[^\W\d])")  # 50 % is no remark
_SETTING = re.compile(r'[\s"]*[^\W\d][^,;\t]*[=:]')
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_UNIT = r"\(.*\)|\[.*\]|\{.*\}|/.*"
_PREFIX = r"(?:re|im|real|imag|int|site)"  # words that belong to the next one
_WORD = r"[^\s,;|]+(?:\s+(?:\([^)]*\)|\[[^]]*\]))?"
# Mantid names a column [H,0,0] or |Q|, and MSlice (Energy Transfer (meV)).
_BRACKETED = r"\((?:[^()]|\([^()]*\))*\)|\[[^][]*\]|[^\s,;]+"


@dataclass(frozen=True)
class Table:
    names: list[str]  # of the columns; empty where there is none
    header_line: int  # zero without a header
    lines: list[int]  # of the rows
    rows: list[list[str]]
    delimiter: str

    @property
    def filled(self) -> list[int]:
        """The places of the columns that hold anything, but for an unnamed index of the rows."""
        places = [p for p in range(len(self.names)) if any(row[p] for row in self.rows)]
        is_unnamed = self.header_line and not self.names[0]
        is_index = is_unnamed and all(row[0].isdecimal() for row in self.rows)
        return places[1:] if is_index else places

    @property
    def numeric(self) -> list[int]:
        """The places of the columns that hold numbers, and not just remarks."""
        return [p for p in self.filled if any(_NUMBER.fullmatch(row[p]) for row in self.rows)]

    def place(self, column: Column) -> int:
        """Letter case and units decide only between names that are otherwise the same."""
        if isinstance(column, int):
            return _checks.integer("the number of a column", column, 1, len(self.names)) - 1
        for spelling in (str, str.casefold, plain_name):
            alike = [p for p, name in enumerate(self.names) if spelling(name) == spelling(column)]
            if len(alike) > 1:
                raise ValueError(f"{self.layout}, so {column!r} is there twice; rename one")
            if alike:
                return alike[0]
        raise ValueError(f"{self.layout}, but no column {_checks.shown(column)}")

    @property
    def layout(self) -> str:
        """The start of a message about the columns."""
        if not self.header_line:
            return f"line {self.lines[0]} has {len(self.filled)} columns and no header"
        names = ", ".join(_checks.shown(name) for name in self.names[:20] if name)
        return f"line {self.header_line} names the columns {names}"

    def numbers(
        self,
        parsers: Sequence[tuple[int, Callable[[str], _Value]]],
        decimal: str | None = None,
    ) -> Iterator[list[_Value]]:
        """For each row, the cells at some places, each read by its parser with a decimal point."""
        decimal = decimal or self._decimal_mark([place for place, _ in parsers])
        for line, row in zip(self.lines, self.rows, strict=True):
            try:
                yield [parse(_with_point(row[place], decimal)) for place, parse in parsers]
            except ValueError as error:
                raise ValueError(f"line {line}: {error}") from None

    def _decimal_mark(self, places: list[int]) -> str:
        marked = {m: [row[p] for row in self.rows for p in places if m in row[p]] for m in ",."}
        mark = "," if len(marked[","]) >= max(len(marked["."]), 1) else "."
        may_group = mark == "," or self.delimiter == ";"
        if may_group and (found := marked[mark]) and all(map(_GROUPED.fullmatch, found)):
            line = next(n for n, row in zip(self.lines, self.rows, strict=True) if found[0] in row)
            raise ValueError(
                f"line {line}: the {mark!r} in {found[0]} may mark decimals or thousands; set "
                f'decimal = "{mark}", or save the table without thousands separators'
            )
        return mark


def plain_name(name: str) -> str:
    """A column's name without its unit, letter case and word separators."""
    return re.sub(rf"{_UNIT}|\sin\s.*|[\s_.-]", "", name).casefold()


def read_table(path: Path, is_known: Callable[[str], object], max_rows: int = MAX_ROWS) -> Table:
    """`is_known` tells the names that the caller expects, which single out the header."""
    text = read_text(path, MAX_BYTES)
    too_long = ValueError(f"it has more than the limit of {max_rows} rows")
    if text.count("\n") > 2 * max_rows + _SPARE_LINES:
        raise too_long
    lines = _lines(text)
    numbers = [n for n, line in lines.items() if not _COMMENT.match(line)]
    if len(numbers) > max_rows + _SPARE_LINES:
        raise too_long
    plain = [_without_remark(lines[n]) for n in numbers]
    layout = _Layout.of(plain[:_SAMPLE] + plain[_SAMPLE:][-_SAMPLE:])
    first, end = layout.margin(plain), len(plain) - layout.margin(plain[::-1])
    if end - first > max_rows:
        raise too_long
    above = [n for n in lines if n < numbers[first]][-_SPARE_LINES:]
    header_line, names = layout.header({n: lines[n] for n in above}, is_known)
    rows = {
        n: layout.checked(n, line, len(names))
        for n, line in zip(numbers[first:end], plain[first:end], strict=True)
        if line != lines.get(header_line)  # as in files that were joined
    }
    return Table(names, header_line, list(rows), list(rows.values()), layout.delimiter)


@dataclass(frozen=True)
class _Layout:
    """What most rows look like."""

    delimiter: str
    numeric: tuple[int, ...]  # the places of the numbers
    width: int

    @staticmethod
    def of(lines: list[str]) -> _Layout:
        """The one that accounts for the most numbers."""
        votes: Counter[tuple[str, tuple[int, ...]]] = Counter()
        widths: dict[tuple[str, tuple[int, ...]], int] = {}
        for delimiter in _DELIMITERS:
            for cells in (_cells(line, delimiter) for line in lines if not _SETTING.match(line)):
                if numeric := tuple(p for p, cell in enumerate(cells) if _NUMBER.fullmatch(cell)):
                    key, width = (delimiter, numeric), len(_trimmed(cells))
                    votes[key] += len(numeric) if width > 1 else 0
                    widths[key] = min(widths.get(key, width), width)
        if not any(votes.values()):
            raise ValueError(
                "no row holds two or more numbers, between spaces, tabs, commas or semicolons"
            )
        best = max(votes, key=lambda key: (votes[key], -widths[key]))
        return _Layout(*best, widths[best])

    def margin(self, lines: list[str]) -> int:
        """How many lines come before the rows. A damaged row counts if it touches the others."""
        count = next(i for i, line in enumerate(lines) if all(self._has(line)) or _is_numbers(line))
        while count and self._is_damaged(lines[count - 1]):
            count -= 1
        return count

    def _has(self, line: str) -> list[bool]:
        """For each place of a number, whether the line has one there."""
        cells = _cells(line, self.delimiter)
        return [p < len(cells) and bool(_NUMBER.fullmatch(cells[p])) for p in self.numeric]

    def _is_damaged(self, line: str) -> bool:
        has, is_as_wide = self._has(line), len(_trimmed(_cells(line, self.delimiter))) == self.width
        return not _SETTING.match(line) and (has[0] or sum(has) > (0 if is_as_wide else 1))

    def header(
        self, lines: dict[int, str], is_known: Callable[[str], object]
    ) -> tuple[int, list[str]]:
        """The line with the most known names, or else the last one that is as wide as the rows."""
        best, rank = (0, [""] * self.width), (0, False, False, 0)
        for number, line in lines.items():
            mark = _COMMENT.match(line)
            for names in self._readings(line[mark.end() :] if mark else line):
                known = [bool(name and is_known(name)) for name in names[: self.width]]
                if len(names) == self.width:
                    is_header = any(known) or not mark
                elif len(names) > self.width:  # some rows have no remark
                    is_delimited = self.delimiter != _BLANKS or "\t" in line
                    is_header = all(known) or (not mark and sum(known) > (not is_delimited))
                else:  # the rows will be refused
                    is_header = len(names) > 1 and all(known) and not mark
                fit = (sum(known), not mark, len(names) == self.width, number)
                if is_header and fit > rank:
                    best, rank = (number, names), fit
        return best

    def _readings(self, line: str) -> Iterator[list[str]]:
        """A header may be set apart otherwise than the rows, and its names may hold spaces."""
        if self.delimiter != _BLANKS or re.search('[\t"]', line):
            yield _trimmed(_cells(line, self.delimiter))
        line = re.sub(r"(?i)^\s*columns?\s*:|\s\w+\s*=.*|\s#.*|\b\d+\s*[:.)]\s*(?=\D)", " ", line)
        yield re.split(r"\s*[,;|\t]\s*|\s{2,}", line.strip())
        yield re.findall(_WORD, line)
        yield re.findall(rf"(?i)(?:\b{_PREFIX}\s+(?!{_PREFIX}\b))?{_WORD}", line)
        yield re.findall(_BRACKETED, line)

    def checked(self, number: int, line: str, width: int) -> list[str]:
        cells = _cells(line, self.delimiter)
        filled = len(_trimmed(cells))
        if filled > width or len(cells) <= self.numeric[-1]:
            mend = "start the line with # if it is no row"
            if filled <= width:
                mend = f"fill in what is missing, or {mend}"
            elif self.delimiter == ",":
                mend = f"with decimal commas, separate the cells by semicolons; {mend}"
            raise ValueError(
                f"line {number} has {filled} cell(s), but the table has {width} columns; {mend}"
            )
        return cells[:width] + [""] * (width - len(cells))


def _lines(text: str) -> dict[int, str]:
    """Those that hold anything, by their numbers. A spreadsheet's cell may go on in the next."""
    lines: dict[int, str] = {}
    last = 0
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > MAX_LINE:
            raise ValueError(f"line {number} is longer than the limit of {MAX_LINE} characters")
        if line.count('"') % 2 and _closes(lines.get(last, ""), line):
            lines[last] += " " + line
        elif line.strip(' \t,;|"'):
            lines[last := number] = line
    return lines


def _closes(before: str, line: str) -> bool:
    is_open = before.count('"') % 2 and re.search(r'(^|[,;\t])"[^",;\t][^"]*$', before)
    return bool(is_open) and len(before) < MAX_LINE and not re.match(r'[^"]*\d[,;\t]', line)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == _BLANKS:
        # Tabs keep empty cells and texts with spaces, unless spaces part numbers in this line too.
        has_tabs = "\t" in line.strip() and not re.search(r"(?:^|\t) *[-+−.\d]\S* +[-+−.\d]", line)
        if not has_tabs and '"' not in line:
            return line.split()
        line, delimiter = (line, "\t") if has_tabs else (" ".join(line.split()), " ")
    return [c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((place + 1 for place, cell in enumerate(cells) if cell), default=0)]


def _is_numbers(line: str) -> bool:
    """Whether most words are numbers, whatever parts them."""
    words = re.findall(r'[^\s,;|"]+', line)
    numbers = sum(bool(_NUMBER.fullmatch(word)) for word in words)
    return 2 * numbers > len(words) and not _SETTING.match(line)


def _without_remark(line: str) -> str:
    before = line[: mark.start()] if (mark := _REMARK.search(line)) else ""
    return before if before and before.count('"') % 2 == 0 and _is_numbers(before) else line


def _with_point(cell: str, decimal: str) -> str:
    if not cell:
        raise ValueError("a number is missing")
    if ("." if decimal == "," else ",") in cell:
        raise ValueError(
            f"{_checks.shown(cell)} does not go with the decimal mark {decimal!r} of this table; "
            "use one mark, and no thousands separators"
        )
    return cell.replace(",", ".")
