import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from quantmimo import InputError, load_channels

REAL = np.array([[0.5, -1.25], [2.0, 0.03]])
COMPLEX = np.array([[0.5 + 2j, -1.25 - 0.5j], [2 - 1j, 0.03 + 0j]])
WIDE = np.arange(1, 7).reshape(2, 3) * (1 + 0.5j)


def from_text(text, encoding="utf-8", **options):
    Path("h.csv").write_bytes(text.encode(encoding))
    return load_channels("h.csv", **options)[0]


@pytest.mark.parametrize(
    "text",
    [
        "0.5,-1.25\n2,0.03",
        "0.5, -1.25,\r\n\r\n2, 3e-2,\r\n,,\r\n",
        "sep=;\n0,5;-1,25\n2;0,03\n",
        '"0,5","-1,25"\n"2","0,03"\n',
        "0,5\t-1,25\n2\t0,03\n",
        "  5.0D-01  \u22121.25\r  2.  .03\r",
        "Channel of 3 May, room 12\ntx1,tx2\n0.5,-1.25 # strong\n% weak\n2,0.03\n",
        ",0,1\n0,0.5,-1.25\n1,2.0,0.03\n",
        '"V1","V2"\n"1",0.5,-1.25\n"2",2,0.03\n',
        "antenna,tx2,tx1,remark\nrx1,-1.25,0.5,good\nrx2,0.03,2,weak\n",
        "H = [0.5 -1.25; 2 0.03];",
        "array([[ 0.5 , -1.25],\n       [ 2.  ,  0.03]])",
        "H =\n\n   1.0e-02 *\n\n   50 -125\n  200    3\n",
    ],
)
def test_real_text(text):
    channel = from_text(text)
    np.testing.assert_allclose(channel, REAL)
    assert not np.iscomplexobj(channel)


@pytest.mark.parametrize(
    "text",
    [
        "0.5+2i,-1.25-0.5i\n2-i,0.03\n",
        " (5e-01+2e+00j)  (-1.25+-5e-01j)\n (2-1j)  (0.03+0j)\n",
        "0.5 + 2.0i  -1.25 - 0.5i\n2.0 - 1.0i   0.03 + 0.0i\n",
        "[[ 0.5 +2.j  -1.25-0.5j]\n [ 2.  -1.j   0.03+0.j ]]",
        "0,5+2i;-1,25-0,5i\n2-1i;0,03\n",
        "# type: complex matrix\n (0.5,2) (-1.25,-0.5)\n (2,-1) (0.03,0)\n",
        "re1,im1,re2,im2\n0.5,2,-1.25,-0.5\n2,-1,0.03,0\n",
    ],
)
def test_complex_text(text):
    np.testing.assert_allclose(from_text(text), COMPLEX)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(encoding):
    np.testing.assert_allclose(from_text("Kanal µ\n0.5\t-1.25\n2\t0.03\n", encoding), REAL)


@given(st.integers(0, 999), st.sampled_from(",; \t"), st.booleans())
def test_whatever_savetxt_writes_comes_back(tmp_path_factory, seed, delimiter, is_complex):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("text") / "h.txt"
    real, imaginary = rng.standard_normal((2, *rng.integers(1, 5, 2))) * 10.0 ** rng.integers(-8, 3)
    channel = real + 1j * imaginary if is_complex else real
    np.savetxt(path, channel, delimiter=delimiter, header="saved")
    np.testing.assert_array_equal(load_channels(path)[0], channel)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3\n", "line 2 has 1 entries"),
        ("1,2\n3,NaN\n", "line 2, column 2"),
        ("1,2x\n3,4\n", "line 1, column 2"),
        ("1,,2\n3,4,5\n", "line 1, column 2"),
        ("1,(2)\n3,4\n", "line 1, column 2"),
        ("0,0\n0,0\n", "lines 1 to 2 is zero"),
        ("", "empty"),
        ("# only a comment\n", "no line"),
        ("0,1\n0.5,0.25\n0.1,0.2\n", r"channel\.header"),
        ("rx,tx,re,im\n1,1,0.5,2\n1,2,0.5,2\n", "does not describe a matrix"),
    ],
)
def test_bad_text_names_the_file_and_the_place(text, message):
    with pytest.raises(InputError, match=rf"h\.csv.*{message}"):
        from_text(text)


def test_header_settles_a_numeric_first_row():
    text = "0,1\n0.5,-1.25\n2.0,0.03\n"
    np.testing.assert_allclose(from_text(text, header=True), REAL)
    assert from_text(text, header=False).shape == (3, 2)


def test_singleton_axes_and_stacks():
    np.save("sionna.npy", WIDE[None, None, :, None, :, None, None])
    with pytest.raises(InputError, match=r"1 channel.* of 2x3"):
        load_channels("sionna.npy")
    np.testing.assert_array_equal(load_channels("sionna.npy", axes="rx,tx"), [WIDE])
    stack = np.stack([REAL, 2 * REAL, 3 * REAL])
    np.save("stack.npy", stack)
    savemat("stack.mat", {"H": np.moveaxis(stack, 0, -1), "fc": 28e9, "note": "text"})
    for file in ("stack.npy", "stack.mat"):
        np.testing.assert_array_equal(load_channels(file), stack)


def test_axes_settle_an_ambiguous_shape():
    np.save("h.npy", np.stack([WIDE.T * k for k in range(1, 5)], axis=1))
    with pytest.raises(InputError, match=r"\[3, 4, 2\].*channel\.axes"):
        load_channels("h.npy")
    np.testing.assert_array_equal(load_channels("h.npy", axes=["tx", "draw", "rx"])[1], 2 * WIDE)


def test_key_settles_several_arrays():
    np.savez("h.npz", uplink=REAL, downlink=WIDE)
    with pytest.raises(InputError, match=r"channel\.key.*downlink.*uplink \(shape \[2, 2\]\)"):
        load_channels("h.npz")
    np.testing.assert_array_equal(load_channels("h.npz", key="downlink"), [WIDE])


def test_matlab_cells_and_structs():
    cells = np.empty((1, 2), dtype=object)
    cells[0, 0], cells[0, 1] = WIDE, 2 * WIDE
    savemat("h.mat", {"data": {"H": cells, "carrier": 3.5}})
    np.testing.assert_array_equal(load_channels("h.mat"), [WIDE, 2 * WIDE])


def test_matlab_v73_has_reversed_axes():
    stored = np.rec.fromarrays([WIDE.real.T, WIDE.imag.T], names="real,imag")
    with h5py.File("h.mat", "w", userblock_size=512) as file:
        file["H"] = stored
        inner = file.create_dataset("#refs#/a", data=stored)
        file.create_dataset("cells", data=[[inner.ref], [inner.ref]], dtype=h5py.ref_dtype)
    with Path("h.mat").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    np.testing.assert_array_equal(load_channels("h.mat", key="H"), [WIDE])
    np.testing.assert_array_equal(load_channels("h.mat", key="cells"), [WIDE, WIDE])


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


def test_pickles_are_never_loaded():
    np.save("h.npy", np.array([Trap()]), allow_pickle=True)
    np.savez("h.npz", H=np.array([Trap()]))
    Path("h.pkl").write_bytes(pickle.dumps(Trap()))
    for file in ("h.npy", "h.npz", "h.pkl"):
        with pytest.raises(InputError, match="pickled"):
            load_channels(file)
    assert not Path("sprung").exists()


@pytest.mark.parametrize("file", ["h.npy", "h.npz", "h.mat"])
def test_truncated_files(file):
    save = {"h.npy": np.save, "h.npz": np.savez, "h.mat": lambda f, h: savemat(f, {"H": h})}[file]
    save(file, np.ones((8, 8)))
    Path(file).write_bytes(Path(file).read_bytes()[:300])
    with pytest.raises(InputError, match="damaged or cut short"):
        load_channels(file)


def test_normalize_gives_unit_mean_gain():
    np.save("h.npy", 1e-6 * WIDE)
    assert np.mean(np.abs(load_channels("h.npy", normalize=True)) ** 2) == pytest.approx(1)
