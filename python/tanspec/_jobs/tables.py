"""The keys that choose the columns of a job's table, and tables of sites and couplings."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainValidator

from tanspec._jobs.values import listed, number
from tanspec._runtime import checks as _checks
from tanspec._runtime.tables import Column, Table, plain_name, read_table
from tanspec._runtime.text import at, real_word

Coupling = tuple[tuple[int, ...], complex]  # the sites, and the value

# What headers call the columns, as `plain_name` spells it.
_SITE = re.compile(r"(?:site|atom|spin|index|idx|node)?([a-z]|\d|from|to|source|target|)")
_VALUE = re.compile(
    r"val(ue)?|coupling.*|exchange|hopping|strength|field|coeff.*|[jtuvh][^a-h]{0,3}"
)


def _column(value: object) -> Column:
    return value if isinstance(value, str) else _checks.integer("a column", value, 1, 10_000)


Columns = Annotated[Any, PlainValidator(lambda value: [_column(each) for each in listed(value)])]
Decimal = Annotated[str, PlainValidator(lambda value: _checks.choice("it", value, [".", ","]))]


def read_couplings(
    path: Path,
    site_count: int,
    column: str | None = None,
    decimal: str | None = None,
    columns: Sequence[Column] | None = None,
) -> list[Coupling]:
    """`column` names the values, or `columns` the sites and then the values."""
    with at(f"table {path.name}"):
        is_known = known_headers([column or "", *(columns or ())], _SITE, _VALUE)
        table = read_table(path, is_known)
        if columns is None:
            *sites, value = _coupling_places(table, site_count, column)
        else:
            *sites, value = chosen_places(
                table, columns, [site_count + 1], "the sites and the value"
            )
        parsers: list[tuple[int, Callable[[str], Any]]] = [(place, _site) for place in sites]
        parsers.append((value, _value))
        rows = table.numbers(parsers, decimal)
        couplings = [(tuple(row[:-1]), row[-1]) for row in rows]
        refuse_repeats("the sites", table.lines, [sites for sites, _ in couplings])
        return couplings


def known_headers(names: Sequence[Column], *patterns: re.Pattern[str]) -> Callable[[str], bool]:
    given = {plain_name(name) for name in names if isinstance(name, str)}

    def is_known(name: str) -> bool:
        plain = plain_name(name)
        return bool(plain) and (plain in given or any(p.fullmatch(plain) for p in patterns))

    return is_known


def chosen_places(
    table: Table, columns: Sequence[Column], counts: list[int], meaning: str
) -> list[int]:
    places = [table.place(column) for column in columns]
    if len(places) not in counts or len(set(places)) < len(places):
        raise ValueError(f"`columns` must list {either(counts)} different columns: {meaning}")
    return places


def either(counts: list[int]) -> str:
    return " or ".join(map(str, counts))


def _coupling_places(table: Table, count: int, column: str | None) -> list[int]:
    """The sites and then the value. Without telling names, they must stand in that order."""
    sites = _named_sites(table, count)
    others = [place for place in table.filled if place not in sites]
    if column is not None:
        folded = [p for p in others if table.names[p].casefold() == column.casefold()]
        values = folded if len(folded) == 1 else [table.place(column)]
    else:
        values = [place for place in others if plain_name(table.names[place]) == "value"]
    numeric = [place for place in others if _may_hold_values(table, place)]
    if len(sites) == count:
        unfilled = [p for p, name in enumerate(table.names) if name and p not in sites]
        values = values or numeric or others or unfilled
        if len(values) == 1 and values[0] not in sites:
            return sites + values
        if values:
            names = ", ".join(table.names[place] or f"column {place + 1}" for place in values)
            raise ValueError(
                f"line {table.header_line}: several columns may hold the values ({names}); "
                "name one with `column`"
            )
    elif values:
        rest = [place for place in numeric if place not in values]
        if len(rest) > count:
            rest = [place for place in rest if _reads(table, place, _site, all)]
        if len(rest) == count and len(values) == 1:
            return rest + values
    elif len(places := others if len(others) == count + 1 else numeric) == count + 1:
        is_named = _VALUE.fullmatch(plain_name(table.names[places[-1]]))
        if not table.header_line or is_named or not _reads(table, places[-1], _site, all):
            return places
    raise ValueError(
        f"{table.layout}, which does not tell the {count} site(s) from the value; list these in "
        "`columns`, by their names or their numbers from 1"
    )


def _named_sites(table: Table, count: int) -> list[int]:
    """In a header such as J, i, j, the sites are the names in the same letter case."""
    labels: dict[str, list[int]] = {}
    for place in table.filled:
        if (plain := plain_name(table.names[place])) and (match := _SITE.fullmatch(plain)):
            labels.setdefault(match[1], []).append(place)
    words = [[""], ["from", "to"], ["source", "target"]]
    series: list[Sequence[str]] = [*words, "012345678", "123456789", "ijklmnpq", "abcd", "mn"]
    for names in series:
        if len(names) >= count > 0 and set(names[:count]) <= labels.keys():
            first = table.names[labels[names[0]][0]]
            alike = [
                [p for p in labels[name] if _style(table.names[p]) == _style(first)] or labels[name]
                for name in names[:count]
            ]
            # Of I, J, J the first two are sites, unless the value comes before them.
            if all(len(found) == 1 or found[0] > alike[0][0] for found in alike):
                return [found[0] for found in alike]
    return []


def _style(name: str) -> tuple[bool, bool]:
    return name.isupper(), len(name) == 1


def _may_hold_values(table: Table, place: int) -> bool:
    """Remarks do not. A column J of "2 meV" does, so that no other is taken in its place."""
    is_named = _VALUE.fullmatch(plain_name(table.names[place]))
    has_digits = is_named and any(re.search(r"\d", row[place]) for row in table.rows)
    return bool(has_digits) or _reads(table, place, _value, any)


def _reads(
    table: Table, place: int, parse: Callable[[str], object], enough: Callable[..., bool]
) -> bool:
    def is_read(cell: str) -> bool:
        with suppress(ValueError):
            parse(cell.replace(",", "."))
            return True
        return False

    return enough(is_read(row[place]) for row in table.rows)


def _site(cell: str) -> int:
    with suppress(ValueError):
        if (site := real_word(cell)).is_integer() and 0 <= site < 1e9:
            return int(site)
    raise ValueError(f"a site must be a whole number from 0 up, not {_checks.shown(cell)}")


def _value(cell: str) -> complex:
    # Spreadsheets turn 1/2 into a date, and accountants write -1 as (1).
    if re.fullmatch(r"\d+([-/])\d+\1\d+|\([\d.]+\)", cell):
        raise ValueError(f"{cell} looks like a date or an accounting number; write a plain number")
    if not re.fullmatch(r"[-+]?\d+[-+]\d+", cell):  # arithmetic, and no exponent of Fortran
        with suppress(ValueError):
            return real_word(cell)
    return number(cell)


def refuse_repeats(what: str, lines: list[int], keys: Sequence[object]) -> None:
    seen: dict[object, int] = {}
    for line, key in zip(lines, keys, strict=True):
        if seen.setdefault(key, line) != line:
            raise ValueError(f"line {line} has {what} {key}, as on line {seen[key]} too; keep one")
