"""How the readers of materials and the static structure factor grow with their input.

Each row gives the CPU seconds at a usual size and at ten times that. The whole takes ten seconds.
"""

import tempfile
import time
import tracemalloc
from itertools import product
from pathlib import Path

import numpy as np

import tanspec as ts

LINEAR = 20  # the most by which ten times the input may take longer


def seconds(call):
    begin = time.process_time()
    call()
    return time.process_time() - begin


def static(length, _):
    model = ts.Model(ts.Chain(length), ts.sites.Spin(1))
    ts.models.add_exchange(model, 1.0)
    state = ts.ground_state(model, 8, {"S": 0}, checks=False)
    return seconds(lambda: ts.neutron.static(state, [(np.pi, 0, 0)]))


def supercell(edges, folder):
    """A cubic crystal in P1, whose symmetry must be found and then carried to a bond."""
    lines = ["data_supercell", "_space_group_name_H-M_alt 'P 1'"]
    lines += [f"_cell_length_{axis} {3 * n}" for axis, n in zip("abc", edges, strict=True)]
    lines += ["loop_", "_atom_site_label", *(f"_atom_site_fract_{axis}" for axis in "xyz")]
    for place in product(*map(range, edges)):
        lines.append("Fe " + " ".join(f"{x:.6f}" for x in np.divide(place, edges)))
    (folder / "x.cif").write_text("\n".join(lines))
    return seconds(lambda: ts.interop.from_cif(folder / "x.cif", "Fe").describe(1))


def wannier90(reach, folder, size=8):
    pairs = list(product(range(1, size + 1), repeat=2))
    places = [f"{x} 0 0 {m} {n}" for x in range(-reach, reach + 1) for m, n in pairs]
    head = f"made up\n{size}\n{2 * reach + 1}\n" + "1\n" * (2 * reach + 1)
    (folder / "x_hr.dat").write_text(head + "".join(f"{each} 0.1 0.0\n" for each in places))
    (folder / "x_wsvec.dat").write_text("##\n" + "".join(f"{each}\n1\n0 0 0\n" for each in places))
    lattice = ts.lattices.tile(ts.lattices.UnitCell([[1]], [0] * size), 2)
    return seconds(lambda: ts.interop.from_wannier90(folder / "x_hr.dat", lattice))


def refusal(folder):
    """The seconds and megabytes to refuse 195 MB whose header announces too many rows."""
    with (folder / "large_hr.dat").open("w") as file:
        file.write("made up\n60\n1083\n")
        file.writelines(["    0    0    0    1    1    0.100000    0.000000\n" * 1000] * 3900)
    tracemalloc.start()
    begin = time.process_time()
    try:
        ts.interop.from_wannier90(folder / "large_hr.dat", ts.Chain(2))
    except ValueError as error:
        if "limit" in str(error):
            return time.process_time() - begin, tracemalloc.get_traced_memory()[1] / 1e6
    return np.inf, np.inf


def main():
    print("| task | usual | ten times | ratio | target |\n| --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as name:
        folder, verdicts = Path(name), []

        def row(task, first, second, ratio, target, is_met):
            verdicts.append(is_met)
            verdict = "met" if is_met else "MISSED"
            print(f"| {task} | {first} | {second} | {ratio} | {target}: {verdict} |")

        for task, measure, usual, large in (
            ("`static`, one q, 100 and 1000 spins 1", static, 100, 1000),
            ("`from_cif` and `describe`, 100 and 1000 atoms", supercell, (5, 5, 4), (10, 10, 10)),
            ("`from_wannier90`, 6,000 and 60,000 rows", wannier90, 47, 470),
        ):
            measure(usual, folder)  # loads the libraries
            first, second = measure(usual, folder), measure(large, folder)
            ratio = second / first
            row(task, f"{first:.2f}", f"{second:.2f}", f"{ratio:.0f}", LINEAR, ratio < LINEAR)
        spent = supercell((8, 8, 8), folder)
        row("`from_cif` and `describe`, 512 atoms", f"{spent:.2f}", "", "", "2 s", spent < 2)
        spent, memory = refusal(folder)
        row("refusing 195 MB", f"{spent:.3f}, {memory:.2f} MB", "", "", "0.1 s", spent < 0.1)
    return int(not all(verdicts))


if __name__ == "__main__":
    raise SystemExit(main())
