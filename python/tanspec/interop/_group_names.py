"""The settings of the space groups, by the names that files give them."""

import re
import unicodedata
import warnings
from collections import defaultdict
from functools import cache
from typing import Any

from tanspec._runtime.checks import optional

Setting = Any  # a gemmi.SpaceGroup

# After a name, ICSD writes S and Z for the two origins, and H or R for the axes.
_CHOICE = re.compile(r"(?::|\(?origin(?:choice)?:?|o)([12])\)?$|:?(?:([sz])|hr|[hr])$")
_NUMBER = re.compile(r",?\((?:no\.?|#)?\d{2,3}\)|,?\(?(?:no\.?|#)\d+\)?")


def settings_named(name: str, code: str) -> list[Setting]:
    """Those that a Hermann-Mauguin symbol or a number may mean, with the standard one first.

    `code` is the _space_group_IT_coordinate_system_code, such as "2", "b1" or "1cab". Hexagonal
    and rhombohedral axes are left for the cell to tell apart.
    """
    plain = re.sub("(.)[\u0304\u0305]", r"-\1", unicodedata.normalize("NFKC", name).lower())
    plain = _NUMBER.sub("", re.sub(r"[\s_{}$~]", "", re.sub("[−–]", "-", plain)))
    code = code.lower()
    origin, axes = (code[0], code[1:]) if code[:1] in ("1", "2") else ("", code)
    if choice := _CHOICE.search(plain):
        origin = choice[1] or {"s": "1", "z": "2"}.get(choice[2], origin)
        plain = plain[: choice.start()]
    found = _settings().get(re.sub("[()]", "", plain), [])
    if plain.isdigit() and code:
        found = [each for each in found if each.qualifier == axes.replace("abc", "")] or found
    return [each for each in found if not origin or each.ext not in "12" or each.ext == origin]


@cache
def _settings() -> dict[str, list[Setting]]:
    gemmi, spglib = optional("gemmi", "crystals"), optional("spglib", "crystals")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of how it will report errors
        kinds = [spglib.get_spacegroup_type(number) for number in range(1, 531)]
    by_name = defaultdict(list)
    for setting, kind in zip(gemmi.spacegroup_table_itb(), kinds, strict=True):
        names = {str(setting.number), setting.hm, kind.international_full}
        if setting.crystal_system_str() == "monoclinic":
            names.add(" ".join(part for part in setting.hm.split() if part != "1"))
        elif setting.crystal_system_str() == "orthorhombic":  # with e for a double glide plane
            names.add(kind.international_short)
        elif setting.crystal_system_str() == "cubic":  # older tables have no bar
            names |= {name.replace("-3", "3") for name in names}
        for name in {re.sub("[ _]", "", name.lower()) for name in names}:
            by_name[name].append(setting)
    return dict(by_name)
