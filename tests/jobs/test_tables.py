import pytest

from tanspec._jobs.tables import read_couplings

PLAIN = "i,j,J\n0,1,1.0\n1,2,-0.25\n"
COUPLINGS = [((0, 1), 1.0), ((1, 2), -0.25)]


def read(folder, content, **options):
    path = folder / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_couplings(path, 2, **options)


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\n\n,,\n")),
        *(PLAIN.replace(",", mark) for mark in (";", "\t", "  ", " , ")),
        PLAIN.upper(),
        ("Kopplungen für März, Probe A\n\n" + PLAIN).encode("cp1252"),
        "sep=;\ni;j;J\n0;1;1\n1;2;−0,25\n",
        'i,j,J\n0,1,"1,0"\n1,2,"-0,25"\n',
        "0,1,1\n# a remark\n1,2,-1/4",
        "J,j,i\n1,1,0\n-0.25,2,1\n",
        ",i,j,J\n0,0.0,1.0,1.0\n1,1.0,2.0,-0.25\n",
        "i,j,J,remark\n0,1,1,strong\n1,2,-0.25\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    assert read(tmp_path, content) == COUPLINGS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("i;j;J\n0;1;1,250\n", "line 2.*decimals or thousands"),
        ("i;j;J\n0;1;0,5\n1;2;0.5\n", "line 3.*decimal mark"),
        ("i,j,J\n0,1,0,5\n", "line 2.*semicolons"),
        ("i,j,J\n0,1,\n1,2,1\n", "line 2.*missing"),
        ("O,1,1\n1,2,1\n", "line 1.*whole number"),
        ("0,1,1\n0,1,2\n", "line 2.*on line 1 too"),
        ("0,1,1/2/2024\n", "date"),
        ("i,j,Jx,Jz\n0,1,1,2\n", "Jx, Jz.*column"),
        ("i,j,J\n", "no row"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_ambiguous_tables_name_the_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_options_settle_ambiguities(tmp_path):
    assert read(tmp_path, "i;j;J\n0;1;1,250\n", decimal=",") == [((0, 1), 1.25)]
    assert read(tmp_path, "i,j,Jx,Jz\n0,1,1,2\n", column="jz") == [((0, 1), 2.0)]
    assert read(tmp_path, PLAIN, column="J") == COUPLINGS
