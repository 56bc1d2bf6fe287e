"""Tables as they are really saved give the clean result, or a message that names the line."""

import io
import random

import numpy as np
import pytest

import tanspec as ts
from support.jobs import tanspec, written
from tanspec._jobs.tables import read_couplings
from tanspec._runtime.tables import read_table
from tanspec._runtime.text import read_text
from tanspec.impurity._job import read_density, read_hybridization

PLAIN = "i,j,J\n0,1,1.0\n1,2,-0.25\n"
COUPLINGS = [((0, 1), 1.0), ((1, 2), -0.25)]
WHOLE = [((0, 1), 2), ((1, 2), 1), ((2, 3), 2)]  # values that would pass for sites
BATH = [[-1, 0.5, -0.25], [1, 1.5, -1e-3]]
DENSITY = [[-1, 0.25], [0, 0.75], [1, 0.5]]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def from_numpy(rows, **options):
    np.savetxt(text := io.StringIO(), rows, **options)
    return text.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\n\n,,\n")),
        *(PLAIN.replace(",", mark) for mark in (";", "\t", "  ", " , ", "|")),
        *(from_numpy([[0, 1, 1], [1, 2, -0.25]], fmt=fmt) for fmt in ("%.18e", "%f", "%.3f")),
        PLAIN.upper(),
        ("Kopplungen für März, Probe A\n\n" + PLAIN).encode("cp1252"),
        ("# 結合定数、その一\n" + PLAIN).encode("shift_jis"),
        "sep=;\ni;j;J\n0;1;1\n1;2;−0,25\n",
        'i,j,J\n0,1,"1,0"\n1,2,"-0,25"\n',
        "0,1,1\n# a remark\n1,2,-1/4",
        "J,j,i\n1,1,0\n-0.25,2,1\n",
        ",i,j,J\n0,0.0,1.0,1.0\n1,1.0,2.0,-0.25\n",
        "i,j,J,remark\n0,1,1,strong\n1,2,-0.25\n",
        'i,j,J,remark\n0,1,1,"very\nstrong"\n1,2,-0.25,\n',
        'i,j,J,remark\n0,1,1,"\n1,2,-0.25,"\n',
        "i\tj\tnote\tJ\n0\t1\t\t1\n1\t2\tweak link\t-0.25\n",
        "0 1 1,0\n1 2 -0,25\n",
        "  0 1  1.000D+00\n  1 2 -2.500D-01\n",
        "0 1 1.0  # strong\n1 2 -0.25 ! link 2\n",
        "0 1\t1.0\n1 2\t-0.25\n",
        "Exchange couplings for L = 12\ni j J\n0 1 1.0\n1 2 -0.25\n",
        "12 sites\np q g\n0 1 1.0\n1 2 -0.25\nThe end\n",
        "i,j,J\n0,1,1.0\ni,j,J\n1,2,-0.25\n",
    ],
)
def test_couplings_as_people_save_them(saved, content):
    assert read_couplings(saved(content), 2) == COUPLINGS


@pytest.mark.parametrize(
    "content",
    [
        *(f"{mark}i j J\n0 1 2.0\n1 2 1.0\n2 3 2.0\n" for mark in ("", "% ", "! ", "#", "// ")),
        "0 1 2.0\n1\t2\t1.0\n2\t3\t2.0\n",
        "bond,a,b,value\n0,0,1,2.0\n1,1,2,1.0\n2,2,3,2.0\n",
        "J,site_a,site_b\n2,0,1\n1,1,2\n2,2,3\n",
        *(
            f"{header}\n2 0 1\n1 1 2\n2 2 3\n"
            for header in ("# J i j", "# columns: J, i, j", "J (meV) site 1 site 2", "# J i j  # x")
        ),
    ],
)
def test_the_value_is_not_taken_for_a_site(saved, content):
    assert read_couplings(saved(content), 2) == WHOLE


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("i;j;J\n0;1;1,250\n", "line 2.*decimals or thousands"),
        ("i;j;J\n0;1;0,5\n1;2;0.5\n", "line 3.*decimal mark"),
        ("i,j,J\n0,1,0,5\n", "line 2.*semicolons"),
        ("i,j,J\n0,1,\n1,2,1\n", "line 2.*missing"),
        ("i,j,J\n0,1,\n1,2,\n", "line 2.*missing"),
        ("i j J dJ\n0 1 1 0.1\n1 2 0.1\n2 3 1 0.1\n", "line 3.*missing"),
        ("O,1,1\n1,2,1\n", "line 1.*whole number"),
        ("i,j,J\n0,1,2.0\n#REF!,2,1.0\n2,3,2.0\n", "line 3.*#REF!"),
        ("0,1,2.0\n1 2 1.0\n2 3 2.0\n", "line 1"),
        ("0,1,1\n0,1,2\n", "line 2.*on line 1 too"),
        ("0,1,1\n1,2,2\nTotal,,3\n", "line 3"),
        ("0 1 50 %\n1 2 1\n", "line 1"),
        ("0,1,1/2/2024\n", "date"),
        ("i,j,Jx,Jz\n0,1,1,2\n", "line 1.*Jx, Jz.*`column`"),
        ("i,j,J,error\n0,1,2 meV,0.1\n", "line 1.*J, error.*`column`"),
        ("g,left,right\n2,0,1\n1,1,2\n", "line 1.*`columns`"),
        ("0 0 1 2\n1 1 2 1\n", "line 1 has 4 columns.*`columns`"),
        ("i,j,J\n", "no row"),
        (b"PK\x03\x04", "workbook"),
        ("0,1,1\0\n1,2,1\n", "not text"),
    ],
)
def test_ambiguous_couplings_name_the_cause(saved, content, message):
    with pytest.raises(ValueError, match=message):
        read_couplings(saved(content), 2)


def test_keys_settle_ambiguities(saved):
    assert read_couplings(saved("i;j;J\n0;1;1,250\n"), 2, decimal=",") == [((0, 1), 1.25)]
    assert read_couplings(saved("i,j,Jx,Jz\n0,1,1,2\n"), 2, column="jz") == [((0, 1), 2.0)]
    assert read_couplings(saved(PLAIN), 2, column="J") == COUPLINGS
    path = saved("g,left,right\n2,0,1\n1,1,2\n2,2,3\n")
    for keys in ({"column": "g"}, {"columns": [2, 3, 1]}, {"columns": ["Left", "right", "g"]}):
        assert read_couplings(path, 2, **keys) == WHOLE
    for columns, message in (([2, 3], "list 3"), ([2, 3, 4], "column"), ([1, 2, "h"], "no column")):
        with pytest.raises(ValueError, match=message):
            read_couplings(path, 2, columns=columns)


def test_a_job_gets_the_energy_of_its_table(tmp_path):
    written(tmp_path, "% g p q\n2 0 1\n1 1 2\n2 2 3\n", "J.dat")
    text = '[lattice]\nkind = "chain"\nlength = 4\n[model]\nsites = "spin 1/2"\n[[model.terms]]\n'
    text += 'operators = "S.S"\ntable = "J.dat"\ncolumns = ["p", "q", "g"]\n'
    assert tanspec("run", written(tmp_path, text)) == 0
    # The lower of the two singlets of four spins.
    assert ts.load(tmp_path / "job.h5").ground_state.energy == pytest.approx(-1.25 - 13**0.5 / 2)


@pytest.mark.parametrize(
    "content",
    [
        "# w Re Im\n-1 0.5 -0.25\n1 1.5D0 -1e-3\n",
        "A bath\n\nIm Delta;omega;Re Delta\n-0,001;1;1,5\n-0,25;-1;0,5\n",
        "omega,real,imaginary\r\n-1,0.5,-0.25\r\n\r\n1,1.5,-0.001\r\n",
        "-1,000000 0,500000 -0,250000\n1,000000 1,500000 -0,001000\n",
        "-1 0.5 -0.25 # the edge\n1\t1.5 -0.001\n",
        "beta 100 mu 0.5\n-1 0.5 -0.25\n1 1.5 -0.001\n",
        "U = 2\n-1 0.5 -0.25\n1 1.5 -0.001\n",
        *(
            f"{header}\n-1 -0.25 0.5\n1 -0.001 1.5\n"
            for header in ("# omega Im Re", "# w Im Delta Re Delta", "ω (eV) ImΔ(ω) ReΔ(ω)")
        ),
    ],
)
def test_hybridizations_as_people_save_them(saved, content):
    assert read_hybridization(saved(content)).tolist() == BATH


def test_orbitals_and_band_edges(saved):
    path = saved("w Re1 Re2 Im1 Im2\n0 1 2 0 -4\n1 -inf 2 -1 -4\n2 1 2 -3 -4\n")
    assert read_hybridization(path)[1].tolist() == [1, -np.inf, -1, 2, -4]


@pytest.mark.parametrize(
    "content",
    [
        "#  E (eV)   dos(E)     Int dos(E) EFermi =    0.0 eV\n-1 0.25 0\n0 0.75 0.5\n1 0.5 1E0",
        "DOS,E (eV)\n0.25,-1\n0.75,0\n0.5,1\n",
        ",dos\n-1.0,0.25\n0.0,0.75\n1.0,0.5\n",
        "energy,density\neV,1/eV\n1,0.5\n-1,0.25\n0,0.75\n",
    ],
)
def test_densities_as_people_save_them(saved, content):
    assert read_density(saved(content)).tolist() == DENSITY


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (read_hybridization, "0 1\n1 2\n", "line 1 has 2 columns.* 3 or 5 or 7"),
        (read_hybridization, "0 1 -1\n1 2\n", "line 2"),
        (read_hybridization, "0 1 -1\n1 nan -1\n2 1 -1\n", "line 2.*band edge"),
        (read_hybridization, "#DIV/0! 1 -1\n1 2 -1\n", "line 1"),
        (read_hybridization, "w Re Im x y\n0 1 -1 0 0\n", "line 1.*`columns`"),
        (read_hybridization, "w Im y\n0 1 -1\n", "line 1.*`columns`"),
        (read_density, "-1\n0 0.75\n1 0.5\n", "line 1.*missing"),
        (read_density, "-1 not converged\n0 0.75\n1 0.5\n", "line 1"),
        (read_density, "# E dosup dosdw\n0 1 2\n1 1 2\n", "line 1.*`columns`"),
        (read_density, "0.25 -1\n0.75 0\n0.5 1\n", "not in order.*`columns`"),
        (read_density, "3 0.1\n-1 0.25\n0 0.75\n1 0.5\n", "line 1 alone"),
        (read_density, "words only\n", "no row"),
    ],
)
def test_ambiguous_curves_name_the_cause(saved, read, content, message):
    with pytest.raises(ValueError, match=message):
        read(saved(content))


def test_limits(saved):
    with pytest.raises(ValueError, match="limit of 200000 rows"):
        read_density(saved("0 1\n" * 500_000))
    with pytest.raises(ValueError, match="limit of 3 rows"):
        read_table(saved("0 1\n" * 4), bool, max_rows=3)
    with pytest.raises(ValueError, match=r"line 2 .*limit of 10000 characters"):
        read_density(saved("0 1\n" + "1 " * 6000))
    with (path := saved("")).open("wb") as file:
        file.truncate(65_000_000)
    with pytest.raises(ValueError, match="limit of 64 MB"):
        read_density(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_symbols_stay_what_they_are(saved, encoding):
    for text in ("ω;Re Δ;Im Δ\n1;−2;3\n", "k = '2×π'\n", 'title = "Γ→X in Å⁻¹"\n'):
        assert read_text(saved(text.encode(encoding))) == text


def random_table(rng):
    """The couplings, the lines above them, their cells, and what parts these."""
    pairs = rng.sample([(i, j) for i in range(9) for j in range(9)], rng.randint(3, 12))
    couplings = [
        (pair, rng.choice([rng.randint(0, 3), rng.randint(-99, 99) / 4])) for pair in pairs
    ]
    delimiter, order = rng.choice([",", ";", "\t", " ", ", ", "   "]), [0, 1, 2]
    above = rng.sample(["A chain", "L = 12", "# 0 1 2", "", "From a fit, run 7"], rng.randint(0, 3))
    if rng.random() < 0.7:
        names = rng.choice([["i", "j", "J"], ["Site1", "Site2", "t"], ["a", "b", "V (eV)"]])
        rng.shuffle(order)
        above.append(rng.choice(["", "# ", "%"]) + delimiter.join(names[p] for p in order))
    form, mark = (
        rng.choice(["{:g}", "{:.2f}", "{:.6e}"]),
        rng.choice("." if "," in delimiter else ".,"),
    )
    cells = [[form.format((*s, v)[p]).replace(".", mark) for p in order] for s, v in couplings]
    return couplings, above, cells, delimiter


@pytest.mark.parametrize("seed", range(4))
def test_random_layouts_are_read_and_damaged_rows_are_refused(saved, seed):
    rng = random.Random(seed)
    for _ in range(100):
        couplings, above, cells, delimiter = random_table(rng)
        text = "\n".join([*above, *map(delimiter.join, cells)])
        assert read_couplings(saved(text), 2) == couplings, text
        row = rng.choice([0, len(cells) - 1, rng.randrange(len(cells))])
        for place in rng.sample(range(3), rng.randint(1, 2)):
            cells[row][place] = rng.choice(["#REF!", "nan", "x", "1O", "?", "*****"])
        if rng.random() < 0.3:
            cells[row] = ["1", "", ""]
        with pytest.raises(ValueError, match=f"line {len(above) + row + 1}\\b"):
            read_couplings(saved("\n".join([*above, *map(delimiter.join, cells)])), 2)
