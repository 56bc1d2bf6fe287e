"""Names as people type them."""

import difflib
import re
from collections.abc import Collection

from tanspec import _checks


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
