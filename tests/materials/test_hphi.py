"""Files in the format of HPhi, against the same models written in ordinary operators."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.dense import spin_matrices
from support.diagonalisation import NO_STRAY_WARNINGS, matrix_of
from support.foreign import hphi_files
from tanspec.interop import from_hphi, operators_from_hphi

pytestmark = NO_STRAY_WARNINGS
HOPS = [(i, s, 1 - i, s, 0.7, 0.2 * (1 - 2 * i)) for i in (0, 1) for s in (0, 1)]


def assert_terms(sites, found, expected):
    assert_allclose(*(matrix_of(sites, t).toarray() for t in (found, expected)), atol=1e-12)


def both(*terms):
    """With their conjugates."""
    operator = ts.Operator()
    for value, *factors in terms:
        operator.add(value, *factors, hc=True)
    return operator._terms


def test_every_term_among_electrons(tmp_path):
    pair = {"CoulombInter": 0.3, "Hund": 0.5, "Exchange": 0.9, "Ising": 1.1, "PairHop": 1.3}
    model, sector = from_hphi(
        hphi_files(
            tmp_path,
            0,
            [0, 0],
            {"Ncond": 3, "2Sz": -1},
            Trans=[*HOPS, (0, 0, 0, 0, 0.4, 0)],
            CoulombIntra=[(1, "4.0D0")],
            **{name: [(0, 1, value)] for name, value in pair.items()},
        )
    )
    assert sector == {"N": 3, "Sz": -0.5}
    expected = both(
        *((-0.7 - 0.2j, (f"Cdag_{s}", 0), (f"C_{s}", 1)) for s in ("up", "dn")),
        *((-0.5 / 2, (f"N_{s}", 0), (f"N_{s}", 1)) for s in ("up", "dn")),
        (-0.4 / 2, ("N_up", 0)),
        (4 / 2, ("N_up", 1), ("N_dn", 1)),
        (0.3 / 2, ("N", 0), ("N", 1)),
        (-0.9, ("Sp", 0), ("Sm", 1)),
        (1.1 / 2, ("Sz", 0), ("Sz", 1)),
        (1.3, ("Cdag_up", 0), ("Cdag_dn", 0), ("C_dn", 1), ("C_up", 1)),
    )
    assert_terms(model.sites, model._terms, expected)


def test_among_spins_index_zero_is_down_and_exchange_is_positive(tmp_path):
    tables = {"Exchange": [(0, 1, 0.9)], "PairLift": [(0, 1, 0.4)], "Hund": [(0, 1, 0.5)]}
    trans = [(0, 0, 0, 0, 1, 0), (1, 1, 1, 0, 0, 0.3), (1, 0, 1, 1, 0, -0.3)]
    model, sector = from_hphi(hphi_files(tmp_path, 4, [1, 1], {}, Trans=trans, **tables))
    expected = both(
        (0.9, ("Sp", 0), ("Sm", 1)),
        (0.4, ("Sp", 0), ("Sp", 1)),
        (-0.5, ("Sz", 0), ("Sz", 1)),
        (0.5, ("Sz", 0)),
        (-0.3j, ("Sp", 1)),
        (-0.75 / 2,),
    )
    assert sector == "lowest"
    assert_terms(model.sites, model._terms, expected)


def test_large_spins_keep_su2_and_their_energy(tmp_path):
    a, b = spin_matrices(2), spin_matrices(3)
    tensor = sum(np.multiply.outer(a[n], b[n]) for n in ("Sx", "Sy", "Sz")).real[
        ::-1, ::-1, ::-1, ::-1
    ]
    rows = [
        (0, k, 0, m, 1, n, 1, p, f"{value:.15f}", 0)
        for (k, m, n, p), value in np.ndenumerate(tensor)
        if value
    ]
    model, sector = from_hphi(hphi_files(tmp_path, 1, [2, 3], {"2Sz": 3}, InterAll=rows))
    assert model.symmetry == "SU2"
    assert ts.ground_state(model, 8, sector).energy == pytest.approx((3.75 - 2 - 3.75) / 2)


def test_a_kondo_coupling_written_as_two_hops(tmp_path):
    """sum_st c†_0s c_1s c†_1t c_0t = 1 - n_1 / 2 - 2 S_0 . S_1, if site 0 is a spin."""
    rows = [(0, s, 1, s, 1, t, 0, t, 1, 0) for s, t in product((0, 1), repeat=2)]
    field = [(0, 0, 0, 0, 1, 0)]
    path = hphi_files(tmp_path, 2, [1, 0], {"Nup": 2, "Ndown": 0}, InterAll=rows, Trans=field)
    model, sector = from_hphi(path)
    expected = [(0.5, ()), (-0.5, (("N", 1),)), (-1, (("Sz", 0),))]
    expected += [(-2, ((name, 0), (name, 1))) for name in ("Sx", "Sy", "Sz")]
    assert_terms(model.sites, model._terms, expected)
    assert sector == {"N": 1, "Sz": 1}


def test_spinless_fermions_on_a_lattice_of_ones_own(tmp_path):
    path = hphi_files(tmp_path, 7, [0, 0], {"Ncond": 1}, Trans=HOPS[::2], CoulombInter=[(0, 1, 2)])
    model, sector = from_hphi(path, lattice=ts.Chain(2))
    assert model.lattice == ts.Chain(2)
    assert ts.ground_state(model, 4, sector).energy == pytest.approx(-np.hypot(0.7, 0.2))


def test_excitations_in_the_old_and_the_new_layout(tmp_path):
    pairs = [(0, 0, 1, 1, 1, 0.5, 0.1), (1, 0, 1, 0, 0, 2, 0)]
    singles = [(1,), (0, 1, 1, 1, 0), (2,), (0, 0, 0, 1, 0), (1, 0, 0, 0, -1)]
    path = hphi_files(tmp_path, 3, [0, 0], {}, SingleExcitation=singles, PairExcitation=pairs)
    file = tmp_path / "singleexcitation.def"
    file.write_text(file.read_text().replace("Excitation 5", "Excitation 2"))
    expected = [
        [(1, (("Cdag_dn", 0),))],
        [(1, (("C_up", 0),)), (-1j, (("C_up", 1),))],
        [(0.5 + 0.1j, (("Cdag_up", 0), ("C_dn", 1))), (2, ()), (-2, (("N_up", 1),))],
    ]
    for operator, terms in zip(operators_from_hphi(path), expected, strict=True):
        assert_terms([ts.sites.Electron()] * 2, operator._terms, terms)


def test_windows_line_ends_and_any_letter_case(tmp_path):
    path = hphi_files(tmp_path, 0, [0, 0], {"Ncond": 2}, Trans=HOPS)
    expected = from_hphi(path)[0]._terms
    for file in tmp_path.iterdir():
        file.write_bytes(file.read_text().upper().replace("\n", "\r\n\r\n").encode("utf-8-sig"))
    model, sector = from_hphi(path)
    assert (model._terms, sector) == (expected, {"N": 2, "Sz": "lowest"})


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("namelist", "OneBodyG", "Boost", "line 5: the keyword Boost is not supported"),
        ("namelist", "OneBodyG", "Hund", "line 5: the file .*absent.def does not exist"),
        ("namelist", "OneBodyG absent.def", "model = Hubbard", "standard mode"),
        ("calcmod", "CalcModel 0", "CalcModel 6", "line 3: CalcModel 6 is not supported"),
        ("calcmod", "CalcType 0", "InputHam 1", "InputHam is not supported"),
        ("modpara", "Ncond 2", "", "Ncond is missing"),
        ("modpara", "Nsite 2", "Nsite 3", "lists 2 of 3 sites"),
        ("locspin", "1  0\n", "1  1\n", "line 7: 2S = 1 is not supported in a Hubbard model"),
        ("trans", "NTrans 4", "NTrans 5", "announces 5 rows, but 4 follow"),
        ("trans", "0  0  1  0  0.7", "0  0  2  0  0.7", "line 6: site 2 is not among 0 to 1"),
        ("trans", "0  0  1  0  0.7", "0  2  1  0  0.7", "line 6: the spin index 2"),
        ("trans", "0  0  1  0  0.7", "0  0  1  0  0,7", "line 6: '0,7' is not a number"),
        ("trans", "0  0  1  0  0.7", "0  0  1  0  0.8", "not Hermitian"),
    ],
)
def test_bad_files_are_refused(tmp_path, file, old, new, message):
    path = hphi_files(tmp_path, 0, [0, 0], {"Ncond": 2, "2Sz": 0}, Trans=HOPS)
    changed = tmp_path / f"{file}.def"
    changed.write_text(changed.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        from_hphi(path)


def test_what_a_model_cannot_have_is_refused(tmp_path):
    with pytest.raises(ValueError, match="site 0, which is a local spin"):
        from_hphi(hphi_files(tmp_path, 2, [1, 0], {"Ncond": 1}, Trans=HOPS))
    with pytest.raises(ValueError, match="changes Sz"):
        from_hphi(hphi_files(tmp_path, 1, [1, 1], {"2Sz": 0}, PairLift=[(0, 1, 1)]))
    with pytest.raises(ValueError, match="Exchange is for spin 1/2"):
        from_hphi(hphi_files(tmp_path, 1, [2, 2], {"2Sz": 0}, Exchange=[(0, 1, 1)]))


@pytest.mark.parametrize("line", ["2Sz=2", "2Sz = 2", "2sz: 2", "2Sz,2", "2Sz\t=2  # a triplet"])
def test_a_setting_with_any_separator(tmp_path, line):
    path = hphi_files(tmp_path, 0, [0, 0], {"Ncond": 2, line: ""}, Trans=HOPS)
    assert from_hphi(path)[1] == {"N": 2, "Sz": 1}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        *(({key: 2}, "line 8.* no keyword") for key in ("Sz", "2*Sz", "2 Sz", "TwoSz", "Nelec")),
        ({"2Sz2": ""}, "line 8.* no keyword"),
        ({"2Sz": 2, "Nup": 1, "Ndown": 1}, "line 8: Nup and Ndown make 2Sz 0"),
    ],
)
def test_a_sector_is_never_ignored(tmp_path, settings, message):
    with pytest.raises(ValueError, match=message):
        from_hphi(hphi_files(tmp_path, 0, [0, 0], {"Ncond": 2} | settings, Trans=HOPS))
