"""Files as Octave, ray tracers and learning data sets write them."""

import h5py
import numpy as np
import pytest
from helpers import complex_normal, run_cli
from scipy.io import savemat

from quantmimo import InputError, design, load_channels, load_designs


def octave(parent, name, kind, value):
    """As `save -hdf5` lays a variable out."""
    group = parent.create_group(name)
    group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    group["type"] = np.bytes_(kind)
    if value is None:
        return group.create_group("value")
    stored = np.ascontiguousarray(value.T)
    is_complex = np.iscomplexobj(value)
    group["value"] = stored.view([("real", float), ("imag", float)]) if is_complex else stored
    return None


def test_octaves_hdf5_is_column_major_whatever_its_suffix():
    matrix, pages, users = (
        complex_normal(0, 4, 2),
        complex_normal(1, 2, 2, 3),
        complex_normal(2, 11, 3, 2),
    )
    with h5py.File("h.h5", "w") as root:
        octave(root, "H", "complex matrix", matrix)
        octave(root, "note", "string", np.array([[104, 105]], np.int8))
        octave(octave(root, "S", "scalar struct", None), "pages", "complex matrix", pages)
        cells = octave(root, "C", "cell", None)
        cells["dims"] = [1, 11]
        for index, user in enumerate(users):
            octave(cells, f"_{index}", "complex matrix", user)
    np.testing.assert_array_equal(load_channels("h.h5", key="H"), matrix[None])
    np.testing.assert_array_equal(load_channels("h.h5", key="S.pages"), pages.transpose(2, 0, 1))
    np.testing.assert_array_equal(load_channels("h.h5", key="C"), users)


@pytest.mark.parametrize(("users", "carriers"), [(5, 3), (1, 3), (5, 1)])
def test_the_cell_axis_can_be_named(users, carriers):
    full = complex_normal(0, users, 4, 2, carriers)
    cells = np.empty((1, users), object)
    cells[0] = [{"channel": user[..., 0] if carriers == 1 else user} for user in full]
    savemat("d.mat", {"D": {"user": cells}})

    def read(axes, **select):
        return load_channels("d.mat", key="D.user.channel", axes=axes.split(), select=select)

    np.testing.assert_array_equal(read("user rx tx carrier", carrier=0), full[..., 0])
    np.testing.assert_array_equal(read("rx tx carrier", carrier=0), full[..., 0])
    for axes in ("user rx tx time", "rx tx time user"):
        np.testing.assert_array_equal(read(axes, user=-1), full[-1].transpose(2, 0, 1))


def test_absent_users_are_refused_by_name_or_skipped(capsys):
    stack = complex_normal(0, 4, 1, 1)
    stack[2] = np.nan
    np.save("h.npy", stack)
    with pytest.raises(InputError, match=r"Channel 3.*channel\.missing=skip"):
        load_channels("h.npy", axes="user,rx,tx")
    given = ("channel.file=h.npy", "channel.axes=[user,rx,tx]", "adc.count=1", "search.effort=0.02")
    assert run_cli("design", *given, "channel.missing=skip", "hydra.run.dir=out") == 0
    assert "skipped 1 with NaN, numbered from 1: 3" in capsys.readouterr().out
    read = [each.complex_channel for each in load_designs("out/designs.jsonl")]
    np.testing.assert_allclose(read, np.delete(stack, 2, axis=0))


@pytest.mark.parametrize(("shape", "offset"), [((20, 2048), 0), ((1500, 64), 0), ((100, 128), 0.5)])
def test_flattened_samples_are_refused_until_confirmed(shape, offset, recwarn):
    np.save("h.npy", offset + 0.02 * np.random.default_rng(0).standard_normal(shape))
    with pytest.raises(InputError, match="flattened samples"):
        load_channels("h.npy")
    np.save("array.npy", complex_normal(0, 400, 16))
    assert load_channels("h.npy", axes="rx,tx").shape == (1, *shape)
    assert load_channels("array.npy").shape == (1, 400, 16)
    assert not recwarn


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"adc_count": 8, "adc_bits": 3},
        {"receiver": "phase_shifters", "input": "qam", "adc_count": 2},
    ],
)
@pytest.mark.usefixtures("brief_ascent")
def test_only_the_product_of_path_loss_and_power_matters(options):
    channel = complex_normal(0, 3, 1)
    near, far = (
        design(channel * 10 ** (-db / 20), db + 3, effort=0.05, **options) for db in (0, 160)
    )
    assert far.rate_bits == pytest.approx(near.rate_bits, abs=0.01)
    assert far.power_ratio == pytest.approx(1)
