"""Users' text in terminals, notebooks and plots, where it must neither steer nor break anything."""

import re
from typing import Any

# Control codes but for tab and newline, overrides of the writing direction, and what XML forbids.
_UNPRINTABLE = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
_INVISIBLE = "\u200b"


def printable(text: object) -> str:
    return _UNPRINTABLE.sub("?", str(text))


def drawable(label: object) -> str:
    """Between dollar signs a script may write formulas. What is no formula is drawn as it is."""
    from matplotlib import rcParams
    from matplotlib.mathtext import MathTextParser

    text = printable(label).replace("\t", " ")
    if rcParams["text.parse_math"] and not rcParams["text.usetex"]:
        try:
            for line in filter(lambda line: "$" in line, text.split("\n")):
                MathTextParser("path").parse(line)
        except (ValueError, RecursionError):
            return text.replace("$", r"\$")
    return text


def for_legend(style: dict[str, Any]) -> dict[str, Any]:
    """Matplotlib leaves out a label that starts with an underscore. `add_legend` shows it."""
    if (label := style.get("label")) in (None, "_nolegend_"):
        return style
    text = drawable(label)
    return style | {"label": _INVISIBLE + text if text.startswith("_") else text}


def add_legend(ax: Any) -> None:
    for entry in ax.legend().get_texts():
        entry.set_text(entry.get_text().removeprefix(_INVISIBLE))
