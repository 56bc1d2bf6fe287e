"""The hoppings of Wannier90, on a lattice."""

import os
from collections import defaultdict

import numpy as np

from tanspec._model.model import Model, PieceOfCrystal
from tanspec._runtime import checks as _checks
from tanspec._runtime.files import checked_path
from tanspec._runtime.text import at
from tanspec.interop._wannier90_files import Hoppings, read_hoppings
from tanspec.lattices._cell import CellBond
from tanspec.lattices._lattice import Lattice, checked_lattice, tiling_of
from tanspec.lattices._placing import faithful_links
from tanspec.sites import Electron, Fermion

MAX_HOPS = 1_000_000
_LAST_DIGIT = 2e-6  # Wannier90 prints six decimals


def from_wannier90(
    path: str | os.PathLike[str],
    lattice: Lattice,
    cutoff: float = 0.0,
    *,
    spinors: bool = False,
    symmetry: str = "auto",
) -> Model:
    """The model of the `seedname_hr.dat` or `seedname_tb.dat` at `path`, in that file's units.

        H = sum H_mn(R) / degeneracy(R) c†_m(0) c_n(R)

    If `seedname_wsvec.dat` lies beside it, each element is shared among the vectors R + T that it
    lists, as Wannier90 does for its bands.

    The cell of `lattice` has one position for each Wannier function, and the first one, two or
    three lattice vectors of the file. Hoppings smaller than `cutoff` are left out, and so are those
    that leave the lattice; on-site energies stay. Each function becomes an `Electron`, or with
    `spinors` a `Fermion`. `symmetry` is that of `Model`.
    """
    file, cutoff = checked_path(path), _checks.non_negative_real("cutoff", cutoff)
    tiling = tiling_of(checked_lattice(lattice), "the hoppings of Wannier90")
    count, axes = len(tiling.cell), len(tiling.cell.vectors)
    model = PieceOfCrystal(
        lattice, Fermion() if _checks.boolean("spinors", spinors) else Electron(), symmetry
    )
    hoppings = read_hoppings(file, count)
    with at(file.name):
        hoppings = _hermitian(hoppings)
    amplitudes: dict[CellBond, complex] = {}
    for offset, matrix in hoppings.items():
        if not any(offset[axes:]):
            for m, n in np.argwhere((np.abs(matrix) >= cutoff) & (matrix != 0)).tolist():
                if (n, offset) > (m, (0, 0, 0)):  # the other half are the conjugates
                    amplitudes[m, n, offset[:axes]] = matrix[m, n].item()
    if len(amplitudes) * len(tiling.cells) > MAX_HOPS:
        raise ValueError(f"the lattice would have more than {MAX_HOPS} hoppings; raise cutoff")
    model.cell_hoppings = amplitudes
    values, total = list(amplitudes.values()), defaultdict[tuple[int, int], complex](float)
    for i, j, index in faithful_links(lattice, list(amplitudes)):
        total[i, j] += values[index]
    levels = hoppings.get((0, 0, 0), np.zeros((count, count))).diagonal().real[tiling.atoms]
    for site, level in enumerate(np.tile(levels, len(tiling.cells)).tolist()):
        total[site, site] += level / 2
    for (i, j), value in total.items():
        for spin in ([""] if spinors else ["_up", "_dn"]) if value else []:
            model.add(value, (f"Cdag{spin}", i), (f"C{spin}", j), hc=True)
    return model


def _hermitian(hoppings: Hoppings) -> Hoppings:
    """Without the rounding of the file, which would break Hermiticity or make the model complex."""
    noise = _LAST_DIGIT * max(np.abs(matrix).max() for matrix in hoppings.values())
    noise = max(noise, min(_LAST_DIGIT, 1e3 * noise))
    exact = {}
    for offset, matrix in hoppings.items():
        opposite = tuple(-step for step in offset)
        mirrored = hoppings.get(opposite, 0 * matrix).conj().T
        if (misfit := np.abs(matrix - mirrored).max()) > 50 * noise:
            raise ValueError(
                f"the hoppings at R = {offset} and {opposite} differ by {misfit:.3g} from being "
                "conjugates, so H is not Hermitian; both directions must be listed"
            )
        exact[offset] = (matrix + mirrored) / 2
    is_real = all(np.abs(matrix.imag).max() <= noise for matrix in exact.values())
    return {offset: matrix.real if is_real else matrix for offset, matrix in exact.items()}
