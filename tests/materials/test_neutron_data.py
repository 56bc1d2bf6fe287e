"""Files in the layouts of Mantid, MSlice, Horace and DAVE give the bins that went into them."""

import h5py
import numpy as np
import pytest

import tanspec as ts

CELL = ts.lattices.UnitCell([(4, 0, 0), (-2, 12**0.5, 0), (0, 0, 6)])
X, ENERGY = (each.ravel() for each in np.meshgrid([0.25, 0.5, 0.75], [1.0, 2.0], indexing="ij"))
SIGNAL, ERROR = np.array([3.5, -1.25, 8, 9, 10, 11]), np.array([0.5, 0.25, 1, 2, 3, 4])
FILLED = np.arange(6) != 2
ALONG_L = np.outer(X, [0, 0, 2 * np.pi / 6])
AT_ZERO = {"fixed": {"H": 0, "K": 0}}


def table(path, order, empty=(np.nan, np.nan), **style):
    signal, error = np.where(FILLED, SIGNAL, empty[0]), np.where(FILLED, ERROR, empty[1])
    columns = {"x": X, "w": ENERGY, "i": signal, "e": error}
    np.savetxt(path, np.column_stack([columns[key] for key in order]), **style)
    return path


def check(data, q):
    assert data.powder == (q.ndim == 1)
    np.testing.assert_allclose(data.q, q[FILLED], atol=1e-12)
    found = np.array([data.energy, data.intensity, data.error])
    np.testing.assert_allclose(found, np.array([ENERGY, SIGNAL, ERROR])[:, FILLED])


@pytest.mark.parametrize("separator", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("order", ["xwie", "wxie"])
def test_mantid_ascii(tmp_path, separator, order):
    names = {"x": "[-0.5H,H,0]", "w": "DeltaE", "i": "Intensity", "e": "Error"}
    header = f"at 2 K\n{separator.join(map(names.get, order))}\nshape: 3x2"
    path = table(tmp_path / "a.dat", order, header=header, delimiter=separator, fmt="%.6e")
    data = ts.neutron.read(path, CELL, fixed={"[H,0,0]": 1, "L": 0})
    first, second = np.pi / 2 * np.array([[1, 3**-0.5, 0], [0, 2 * 3**-0.5, 0]])
    check(data, first + np.outer(X, second - first / 2))


def test_mantid_powder(tmp_path):
    check(ts.neutron.read(table(tmp_path / "a", "xwie", header="|Q| DeltaE Intensity Error")), X)


def test_mslice_slice(tmp_path):
    names = r"(Energy Transfer (meV)) ($|Q|$ ($\mathrm{\AA}^{-1}$)) (Signal) (Error)"
    header = f'MSlice Slice of workspace "MAR 21335"\n{names}'
    check(ts.neutron.read(table(tmp_path / "a.txt", "wxie", header=header, fmt="%12.9e")), X)


def test_mslice_cut(tmp_path):
    header = 'MSlice Cut of workspace "a"\nCut axis: DeltaE,1.0,2.0,1.0\n'
    header += "Integration axis: |Q|,0.5,1.5,0.0\n(Energy Transfer (meV)) (Signal) (Error)"
    path = table(tmp_path / "a.txt", "wie", header=header)
    check(ts.neutron.read(path, fixed={"|Q|": 1}), np.ones(6))
    with pytest.raises(ValueError, match="no column holds a momentum"):
        ts.neutron.read(path)


@pytest.mark.parametrize("empty", [np.nan, -1e30, 0])
def test_horace(tmp_path, empty):
    path = table(tmp_path / "a.xye", "xwie", (empty, 0), fmt=" %-20g")
    check(ts.neutron.read(path, CELL, ["L", "energy", "intensity", "error"], **AT_ZERO), ALONG_L)


def test_dave(tmp_path):
    path = table(tmp_path / "a.iexy", "iexw", (-1e20, -1))
    check(ts.neutron.read(path, columns=["intensity", "error", "|Q|", "energy"]), X)
    with pytest.raises(ValueError, match=r"4 columns and no header.*Horace.*DAVE"):
        ts.neutron.read(path)
    with pytest.raises(ValueError, match="columns in another order"):
        ts.neutron.read(path, columns=["error", "intensity", "|Q|", "energy"])


def test_a_spreadsheet_with_blank_bins_and_decimal_commas(tmp_path):
    path = table(tmp_path / "a.csv", "xwie", delimiter=";", fmt="%g")
    rows = path.read_text().replace("nan", "").replace(".", ",")
    path.write_text(f"My sample\nl (r.l.u.);E (meV);INTENSITY;Err\n\n{rows}", "utf-16")
    check(ts.neutron.read(path, CELL, **AT_ZERO), ALONG_L)


@pytest.mark.parametrize(
    ("header", "arguments", "message"),
    [
        ("Q E I err", {}, "'Q' is not clear"),
        ("[0,1,L] E I err", {"cell": CELL}, "is not clear"),
        ("L E I I", {"cell": CELL}, "twice"),
        ("L E I err", {}, "pass the crystal's cell"),
        ("L E I err", {"cell": CELL}, "only 1 of the 3 components"),
        ("L E I err", {"cell": ts.Chain(2).cell}, "more or fewer indices"),
        ("L E I err", {"cell": CELL, "fixed": {"[0,0,2L]": 1, "H": 0}}, "depend on each other"),
        ("L E I err", {"cell": CELL, "fixed": {"|Q|": 1}}, "in two ways"),
        ("H L I err", {"cell": CELL}, "no column holds the energy"),
        ("|Q| E I err", {"columns": ["|Q|", "E", "error", "I"]}, "takes 'I' for the error"),
        ("|Q| E I err", {"columns": ["|Q|", "E", "I"]}, "say what each holds"),
        ("|Q| E I err", {"columns": ["2theta", "E", "I", "err"]}, "'2theta' is none of"),
    ],
)
def test_doubtful_columns_are_refused(tmp_path, header, arguments, message):
    with pytest.raises(ValueError, match=message):
        ts.neutron.read(table(tmp_path / "a", "xwie", header=header), **arguments)


@pytest.mark.parametrize("normalisation", [0, 1, 2])
@pytest.mark.parametrize(("convention", "sign"), [("Inelastic", 1), ("Crystallography", -1)])
def test_a_workspace_of_mantid(tmp_path, normalisation, convention, sign):
    axes = {
        "[0,0,L]": [0.125, 0.375, 0.625, 0.875],
        "[H,0,0]": [-0.25, 0.25],
        "[0,K,0]": [0.5, 1.5],
        "DeltaE": [0.5, 1.5, 2.5],
    }
    events = np.where(FILLED, np.arange(1.0, 7), 0)
    norm = [1, 0.125, events][normalisation]
    arrays = {"signal": SIGNAL * norm, "errors_squared": (ERROR * norm) ** 2, "num_events": events}
    arrays["mask"] = (~FILLED & (normalisation < 2)).astype(np.int8)
    with h5py.File(tmp_path / "a.nxs", "w") as file:
        entry = file.create_group("MDHistoWorkspace")
        entry.attrs["QConvention"] = np.bytes_(convention)
        entry["visual_normalization"] = np.array([normalisation], np.uint32)
        for index, (name, edges) in enumerate(axes.items()):
            entry.create_dataset(f"data/D{index}", data=edges).attrs["long_name"] = np.bytes_(name)
        for name, values in arrays.items():
            entry.create_dataset(f"data/{name}", data=values.reshape(3, 1, 1, 2).T, compression=4)
        entry["data/signal"].attrs["axes"] = np.bytes_("D3:D2:D1:D0")
    q = ALONG_L + np.array([0, np.pi / 3**0.5, 0])
    check(ts.neutron.read(tmp_path / "a.nxs", CELL), sign * q)


def test_another_hdf5_file_is_refused(tmp_path):
    ts.save(tmp_path / "a.h5", ts.models.heisenberg(ts.Chain(2)))
    with pytest.raises(ValueError, match="no MDHistoWorkspace"):
        ts.neutron.read(tmp_path / "a.h5")


def test_masks():
    data = ts.neutron.Data(ALONG_L, ENERGY, np.ma.array(SIGNAL, mask=~FILLED), ERROR)
    check(data, ALONG_L)
    assert data[data.energy > 1.5].intensity.tolist() == [-1.25, 9, 11]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((X, ENERGY, SIGNAL, ERROR), "powder=True"),
        ((-X, ENERGY, SIGNAL, ERROR, True), "are lengths"),
        ((ALONG_L, ENERGY[:2], SIGNAL, ERROR), "there are 6 intensities"),
        ((ALONG_L, ENERGY, SIGNAL.reshape(3, 2), ERROR), "flatten"),
        ((ALONG_L, ENERGY, SIGNAL, 0), "all bins are empty"),
        ((ALONG_L, ENERGY, SIGNAL * 1j, 1), "real numbers"),
        ((ALONG_L, np.nan, SIGNAL, 1), "energy must be finite"),
    ],
)
def test_bad_bins_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        ts.neutron.Data(*arguments)
