"""Writers of the files of Wannier90 and HPhi."""

import numpy as np


def hr_text(hoppings, degeneracies):
    """`hoppings` maps R to H(R)."""
    size = len(next(iter(hoppings.values())))
    lines = [" written for a test", f"{size:12d}", f"{len(hoppings):12d}"]
    for start in range(0, len(degeneracies), 15):
        lines.append("".join(f"{weight:5d}" for weight in degeneracies[start : start + 15]))
    for offset, matrix in hoppings.items():
        for (n, m), value in np.ndenumerate(np.transpose(matrix)):
            indices = "".join(f"{index:5d}" for index in (*offset, m + 1, n + 1))
            lines.append(f"{indices}{value.real:12.6f}{value.imag:12.6f}")
    return "\n".join(lines) + "\n"


def tb_text(hoppings, degeneracies):
    """The same as a `_tb.dat`, in a cubic cell and with a position operator of zeros."""
    title, *rest = hr_text(hoppings, degeneracies).splitlines()
    size = len(next(iter(hoppings.values()))) ** 2
    head, rows = rest[: -size * len(hoppings)], rest[-size * len(hoppings) :]
    lines = [title, "4.0 0.0 0.0", "0.0 4.0 0.0", "0.0 0.0 4.0", *head]
    for is_position in (False, True):
        for index, row in enumerate(rows):
            lines += [] if index % size else ["", row[:15]]
            lines.append(row[15:25] + " 0.0E+00" * 6 if is_position else row[15:])
    return "\n".join(lines) + "\n"


def hphi_files(folder, model, twice_spins, parameters, **tables):
    """Returns the path of namelist.def."""
    texts = {
        "CalcMod": f"#CalcModel = 0:Hubbard\nCalcType 0\nCalcModel {model}\n",
        "ModPara": "-----\nModel_Parameters 0\n-----\nCDataFileHead zvo\n-----\n"
        + "".join(f"{k} {v}\n" for k, v in ({"Nsite": len(twice_spins)} | parameters).items()),
    }
    for name, rows in ({"LocSpin": list(enumerate(twice_spins))} | tables).items():
        body = "".join("  ".join(map(str, row)) + "\n" for row in rows)
        texts[name] = f"=====\nN{name} {len(rows)}\n=====\n== i j ==\n=====\n{body}"
    for name, text in texts.items():
        (folder / f"{name.lower()}.def").write_text(text)
    listed = "".join(f"{name:>16}  {name.lower()}.def\n" for name in texts)
    (folder / "namelist.def").write_text(listed + "OneBodyG absent.def\n")
    return folder / "namelist.def"
