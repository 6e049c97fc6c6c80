import itertools
import json
import re
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import torch
from helpers import complex_normal
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import savemat

from quantmimo import InputError, load_channels

pytestmark = pytest.mark.filterwarnings("error::quantmimo.QuantmimoWarning")
H, STACK = complex_normal(0, 3, 2), complex_normal(1, 5, 3, 2)


def check(file, expected, **options):
    found = load_channels(file, **options)
    assert found.shape == np.shape(expected)
    np.testing.assert_allclose(found, expected)


def save_v73(file, **variables):
    with h5py.File(file, "w", userblock_size=512) as root:
        for name, value in variables.items():
            if callable(value):
                value(root, name)
            elif np.iscomplexobj(value):
                root[name] = np.rec.fromarrays([value.real.T, value.imag.T], names="real,imag")
            else:
                root[name] = value.T
    with Path(file).open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def octave(name, array):
    kind = "complex matrix" if np.iscomplexobj(array) else "matrix"
    spelt = np.vectorize(lambda z: f"({z.real!r},{z.imag!r})" if kind != "matrix" else repr(z))
    cells = spelt(array.astype(object))
    if array.ndim == 2:
        body = "# rows: {}\n# columns: {}\n".format(*array.shape) + "\n".join(map(" ".join, cells))
    else:
        sizes = " ".join(map(str, array.shape))
        body = f"# ndims: {array.ndim}\n {sizes}\n" + "\n".join(cells.ravel(order="F"))
    return f"# name: {name}\n# type: {kind}\n{body}\n\n\n"


def as_json(array):
    parts = {"real": array.real.tolist(), "imag": array.imag.tolist()}
    return json.dumps({"snr": 3, "H": parts if np.iscomplexobj(array) else parts["real"]})


def save_hdf5(file, array):
    with h5py.File(file, "w") as root:
        root["H"] = array


WRITERS = {
    "h.npy": np.save,
    "h.npz": lambda file, array: np.savez(file, H=array),
    "h.mat": lambda file, array: savemat(file, {"H": array}),
    "v73.mat": lambda file, array: save_v73(file, H=array),
    "h.h5": save_hdf5,
    "h.pt": lambda file, array: torch.save({"H": torch.tensor(array.copy()), "note": "x"}, file),
    "h.json": lambda file, array: Path(file).write_text(as_json(array)),
    "octave.txt": lambda file, array: Path(file).write_text(octave("H", array)),
}


@pytest.mark.parametrize("file", WRITERS)
@settings(max_examples=8)
@given(st.integers(0, 999), st.sampled_from(["real", "complex", "re_im"]))
def test_every_format_in_every_axis_order(tmp_path_factory, file, seed, kind):
    stack = complex_normal(seed, *np.random.default_rng(seed).integers(1, 4, 2), 2)
    stack = stack.real if kind == "real" else stack
    stored = np.stack([stack.real, stack.imag], -1) if kind == "re_im" else stack
    names, path = ["user", "rx", "tx", "re_im"], tmp_path_factory.mktemp("any") / file
    for order in itertools.permutations(range(stored.ndim)):
        WRITERS[file](path, stored.transpose(order))
        check(path, stack, axes=[names[axis] for axis in order])


def test_one_leading_numpy_axis_is_plain():
    np.save("h.npy", H[None, :1])
    check("h.npy", H[None, :1])


@pytest.mark.parametrize(
    ("file", "shape", "taken", "advice", "other"),
    [
        ("h.mat", (1, 8, 4), (1, 8, 4), "rx,tx,channel", (4, 1, 8)),
        ("h.npy", (5, 4, 1), (1, 5, 4), "channel,rx,tx", (5, 4, 1)),
        ("h.npy", (5, 1, 1), (1, 5, 1), "channel,rx,tx", (5, 1, 1)),
        ("h.mat", (3, 3, 2), (2, 3, 3), "rx,tx,re_im", (1, 3, 3)),
        ("h.npy", (2, 3, 3), (2, 3, 3), "re_im,rx,tx", (1, 3, 3)),
    ],
)
def test_an_ambiguous_shape_is_refused_with_both_readings(file, shape, taken, advice, other):
    WRITERS[file](file, complex_normal(0, *shape).real)
    with pytest.raises(InputError, match="two readings") as refusal:
        load_channels(file)
    first, second = re.findall(r"axes=\[(.*?)\]", str(refusal.value))
    assert second == advice
    assert [load_channels(file, axes=each).shape for each in (first, second)] == [taken, other]


def test_only_matlab_may_have_more_names_than_axes():
    names = ["user", "rx", "tx", "carrier"]
    np.save("h.npy", STACK)
    savemat("h.mat", {"H": STACK})
    with pytest.raises(InputError, match="one name per axis"):
        load_channels("h.npy", axes=names)
    check("h.mat", STACK, axes=names)


@pytest.mark.parametrize(
    "names",
    ["H_real H_imag", "Hre Him", "real_H imag_H", "re im", "ReH ImH", "H_REAL H_IMAGINARY"],
)
def test_two_variables_are_joined(names):
    real, imaginary = names.split()
    savemat("h.mat", {imaginary: H.imag, real: H.real, "snr": 10})
    check("h.mat", [H])
    check("h.mat", [H.real], key=real)


def test_parts_named_by_one_letter_are_joined_on_request():
    np.savez("h.npz", Hr=H.real, Hi=H.imag)
    with pytest.raises(InputError, match=r"channel\.key=H to join them, or channel\.key=Hr"):
        load_channels("h.npz")
    check("h.npz", [H], key="H")


def test_parts_in_a_text_matrix():
    np.savetxt("pairs.txt", np.stack([H.real, H.imag], -1).reshape(3, 4))
    np.savetxt("halves.txt", np.hstack([H.real, H.imag]))
    np.savetxt("odd.txt", H.real.T)
    check("pairs.txt", [H], axes=["rx", "tx", "re_im"])
    check("halves.txt", [H], axes=["rx", "re_im", "tx"])
    with pytest.raises(InputError, match="even number of columns"):
        load_channels("odd.txt", axes=["rx", "tx", "re_im"])


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def test_matlab_objects_are_passed_over():
    def header(kind):
        return element(6, struct.pack("<II", kind, 0))

    identifiers = header(13) + element(5, struct.pack("<ii", 6, 1)) + element(1, b"")
    identifiers += element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    savemat("h.mat", {"G": H})
    with Path("h.mat").open("ab") as stream:
        for name, kind in ((b"label", b"string"), (b"when", b"datetime")):
            texts = b"".join(element(1, text) for text in (name, b"MCOS", kind))
            stream.write(element(14, header(17) + texts + element(14, identifiers)))
    check("h.mat", [H])

    def table(root, name):
        root[name] = np.arange(6, dtype="u4").reshape(6, 1)
        root[name].attrs["MATLAB_class"] = np.bytes_("table")

    save_v73("v73.mat", G=H, notes=table)
    check("v73.mat", [H])


def test_sparse_matrices():
    matrix = sparse.csc_array(H.real * (H.real > 0))

    def group(root, name):
        root.create_group(name).attrs["MATLAB_sparse"] = np.uint64(3)
        root[name].update(data=matrix.data, ir=matrix.indices, jc=matrix.indptr)

    savemat("h.mat", {"H": matrix})
    save_v73("v73.mat", H=group)
    sparse.save_npz("h.npz", matrix)
    for file in ("h.mat", "v73.mat", "h.npz"):
        check(file, [matrix.toarray()])


def test_likely_channels_are_listed_first():
    savemat("h.mat", {f"a{i}": np.eye(9) for i in range(40)} | {"z": H, "uplink_channel": H.real})
    with pytest.raises(InputError, match=r"one of: uplink_channel .*\), z .*12 more"):
        load_channels("h.mat")


def test_octave_text_with_several_variables():
    label = "# name: label\n# type: string\n# elements: 1\n# length: 3\n1 2\n\n\n"
    unit = "# name: I\n# type: diagonal matrix\n# rows: 2\n# columns: 2\n1\n1\n\n"
    Path("h.txt").write_text("# Created by Octave\n" + octave("A", H) + label + unit)
    check("h.txt", [H], key="A")
    check("h.txt", [np.eye(2)], key="I")
    with pytest.raises(InputError, match=r"channel\.key"):
        load_channels("h.txt")


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("a.s2p", "2.4 0.1 0 0.7 0.2 0.7 0.2 0.1 0\n", "Touchstone.*scikit-rf"),
        ("a.txt", "! two ports\n# MHz S DB R 50\n2400 1 0 1 0 1 0 1 0\n", "Touchstone"),
        ("a.csv", 'type,rssi,data\nCSI,-60,"[3,-1,4,0]"\n', "line 2 holds a list"),
        ("a.csv", "7,-60,[3 -1 4 0]\n8,-61,[3 -1 4 0]\n", "line 1 holds a list"),
        ("a.json", '{"H": [[1, 2], [3]]}', "JSON.*ragged"),
        ("a.json", '[{"re": 1, "im": 2}, {"re": 1, "im": 2}]', "JSON holds no array"),
        ("a.json", "[" * 100_000, "JSON"),
    ],
    ids=lambda value: value[:20],
)
def test_other_formats_are_refused_by_name(file, text, message):
    Path(file).write_text(text)
    with pytest.raises(InputError, match=message):
        load_channels(file)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


def test_a_torch_file_runs_no_code():
    torch.save({"H": torch.eye(2), "extra": Trap()}, "h.pt")
    with pytest.raises(InputError, match=r"torch file.*numpy\.save"):
        load_channels("h.pt")
    assert not Path("sprung").exists()


def test_select_picks_indices_and_slices():
    np.save("h.npy", np.stack([STACK, 0 * STACK], axis=-1))
    names = ["user", "rx", "tx", "path"]
    check("h.npy", STACK[1:4:2, :, :1], axes=names, select={"path": 0, "user": "1:4:2", "tx": 0})
    for select, message in (({"path": 2}, "size 2"), ({"tap": 0}, "tap"), ({"user": "a"}, "slice")):
        with pytest.raises(InputError, match=message):
            load_channels("h.npy", axes=names, select=select)


def test_normalising_a_stack_keeps_path_loss_and_passes_over_zeros():
    stack = STACK * np.array([1e-7, 0, 1e-6, 1e-5, 1e-5])[:, None, None]
    np.save("h.npy", stack)
    names, live = ["user", "rx", "tx"], np.delete(stack, 1, axis=0)
    check("h.npy", stack / np.sqrt(np.mean(abs(live) ** 2)), axes=names, normalize="stack")
    each = load_channels("h.npy", axes=names, normalize=True)
    assert np.mean(abs(each) ** 2, axis=(1, 2)) == pytest.approx([1, 0, 1, 1, 1])
