"""The syntax of CIF. A fault counts only when its tag is asked for, since real files have many."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

_Value = TypeVar("_Value")
_Word = tuple[int, str]  # its line, and its text, which is empty for the unknown ? and .

_TOKEN = re.compile(
    r"""\#.*
    | ^;(?P<field>(?s:.*?))\n;
    | (?P<quote>['"])(?P<quoted>.{0,500}?)(?P=quote)(?!\S)
    | (?P<bare>\S+(?:(?<=,)[ \t]+[^\s\#]+)*)  # an operation may lack its quotes
    """,
    re.MULTILINE | re.VERBOSE,
)


@dataclass
class _Table:
    """A loop, or one tag with whatever follows it."""

    line: int
    is_loop: bool
    tags: list[str] = field(default_factory=list)
    words: list[_Word] = field(default_factory=list)

    def column(self, tag: str) -> list[_Word]:
        if not self.is_loop:  # a name with spaces may lack its quotes
            line = self.words[0][0] if self.words else self.line
            return [(line, " ".join(text for place, text in self.words if place == line))]
        if len(self.words) % len(self.tags):
            raise ValueError(
                f"this is not valid CIF: line {self.line} starts a loop of {len(self.tags)} tags, "
                f"but it has {len(self.words)} values; each row needs one for each tag"
            )
        return self.words[self.tags.index(tag) :: len(self.tags)]


class Block:
    """The values by tag. Tags are in small letters, with underscores for dots."""

    def __init__(self) -> None:
        self.tables: dict[str, list[_Table]] = defaultdict(list)

    def first(self, *tags: str) -> str | None:
        """The first of the tags that is there and has a value."""
        return next((tag for tag in tags if self._column(tag)), None)

    def values(self, tag: str, convert: Callable[[str], _Value]) -> list[_Value]:
        found = []
        for line, text in self._column(tag):
            try:
                found.append(convert(text))
            except ValueError as error:
                raise ValueError(f"line {line}, _{tag}: {error}") from None
        return found

    def value(self, tag: str, convert: Callable[[str], _Value]) -> _Value:
        if tag not in self.tables:
            raise ValueError(f"_{tag} is missing")
        if len(found := self.values(tag, convert)) != 1:
            raise ValueError(f"line {self.tables[tag][0].line}, _{tag}: it needs one value")
        return found[0]

    def _column(self, tag: str) -> list[_Word]:
        columns = (table.column(tag) for table in self.tables.get(tag, ()))
        distinct = {tuple(text for _, text in column): column for column in columns}
        given = [column for texts, column in distinct.items() if any(texts)]
        if len(given) > 1:
            raise ValueError(
                f"lines {given[0][0][0]} and {given[1][0][0]} give _{tag} different values; "
                "delete one of them"
            )
        return given[0] if given else []


def blocks_of(text: str) -> list[tuple[str, Block]]:
    """With their names. What comes before the first data_ line is a block without one."""
    blocks, table, line, place = [("", Block())], _Table(1, False), 1, 0
    for token in _TOKEN.finditer(text):
        line, place = line + text.count("\n", place, token.start()), token.start()
        bare = token["bare"] or ""
        if (key := bare.lower()).startswith("data_"):
            blocks.append((bare[5:], Block()))
            table = _Table(line, False)
        elif key == "loop_":
            table = _Table(line, True)
        elif key.startswith("_"):
            if table.words or not table.is_loop:
                table = _Table(line, False)
            table.tags.append(key[1:].replace(".", "_"))
            blocks[-1][1].tables[table.tags[-1]].append(table)
        elif token.lastgroup:
            table.words.append((line, "" if bare in ("?", ".") else token[token.lastgroup].strip()))
    return blocks
