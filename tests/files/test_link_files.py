"""Files of interferers, axes of frequency, and selections from large files."""

import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import complex_normal, run_cli
from hypothesis import given
from hypothesis import strategies as st

from quantmimo import InputError, design_many, load_channels, load_designs

H, J = complex_normal(0, 3, 4, 2), 10 * complex_normal(1, 3, 4, 1)
QUICK = "adc.count=1 search.effort=0.02 scoring=none hydra.run.dir=out overwrite=true"
STACK = "channel.file=H.npy channel.axes=[draw,rx,tx]"


def interferers_of(keys):
    assert run_cli("design", *keys.split(), *QUICK.split()) == 0
    return np.array([each.complex_interferers for each in load_designs("out/designs.jsonl")])


def refusal_of(capsys, keys):
    assert run_cli("design", *keys.split(), *QUICK.split()) == 1
    return capsys.readouterr().err


def test_interferers_beside_the_channel_are_read_by_their_own_key(capsys):
    np.savez("both.npz", H=H[0], J=J[0])
    both = "channel.file=both.npz interference.file=both.npz"
    assert "interference.key" in refusal_of(capsys, both)
    assert "interference.key" in refusal_of(capsys, f"{both} channel.key=H interference.key=H")
    assert "interference.key" in refusal_of(capsys, "interference.file=both.npz")
    np.testing.assert_allclose(interferers_of(f"{both} interference.key=J"), J[:1])


def test_estimates_are_never_the_truths_read_again(capsys):
    np.savez("both.npz", H=H[0], estimate=H[1])
    keys = "channel.file=both.npz channel.key=H csi.estimate_file=both.npz"
    assert "a file of their own" in refusal_of(capsys, keys)


@pytest.mark.parametrize(
    ("stored", "axes"),
    [
        (J, "draw,rx,tx"),
        (J[..., 0], "draw,rx"),
        (J[..., 0], "draw,rx,tx"),
        (J[..., 0].T, "rx,draw"),
    ],
)
def test_one_interferer_for_each_draw_needs_its_axes(capsys, stored, axes):
    np.save("H.npy", H), np.save("J.npy", stored)
    keys = f"{STACK} interference.file=J.npy"
    assert "interference.axes=" in refusal_of(capsys, keys)
    np.testing.assert_allclose(interferers_of(f"{keys} interference.axes=[{axes}]"), J)


def test_python_takes_interferers_only_in_a_shape_with_one_reading():
    options = {"adc_count": 1, "effort": 0.02, "scoring": "none"}
    for doubtful in (J[..., 0], J[..., 0].T):
        with pytest.raises(InputError, match="one for each of the 3 channels"):
            design_many(H, 0, interferers=doubtful, **options)
    found = design_many(H, 0, interferers=1e-6 * J, inr_db=20, **options)
    powers = [np.mean(abs(each.complex_interferers) ** 2) for each in found]
    assert powers == pytest.approx([100] * 3)


@pytest.mark.parametrize(
    ("channel_gain", "jammer_gain", "keys"),
    [
        (1e-5, 1e-5, "channel.normalize=true"),
        (1e3, 1e2, "channel.normalize=stack"),
        (1e-5, 1e-5, "snr_db=110"),
    ],
)
def test_a_jammer_in_the_channels_units_needs_its_power(capsys, channel_gain, jammer_gain, keys):
    np.save("H.npy", channel_gain * H), np.save("J.npy", jammer_gain * J[0] * [1, 0.01])
    keys = f"{STACK} interference.file=J.npy {keys}"
    assert "interference.inr_db" in refusal_of(capsys, keys)
    found = interferers_of(f"{keys} interference.inr_db=20")
    np.testing.assert_allclose(np.mean(abs(found) ** 2, axis=1), np.full((3, 2), 100))


@pytest.mark.parametrize("channel_gain", [1e-5, 1])
def test_a_jammer_plainly_in_the_noises_units_stays_as_it_is(channel_gain):
    np.save("H.npy", channel_gain * H), np.save("J.npy", J[0])
    found = interferers_of(f"{STACK} interference.file=J.npy channel.normalize=stack")
    np.testing.assert_allclose(found, [J[0]] * 3)


CARRIERS = (
    "carrier Subcarriers sub_carrier sc n_sc freq frequency f tone tones bin fft nfft prb subband"
)


@pytest.mark.parametrize("name", [*CARRIERS.split(), "tap", "taps", "delay", "lag"])
def test_an_axis_of_frequency_is_one_wideband_link_or_is_refused(name):
    stored, axes = complex_normal(2, 8, 4, 2), [name, "rx", "tx"]
    np.save("h.npy", stored)
    with pytest.raises(InputError, match=r"ofdm\.subcarriers=.*channel\.select.*axis draw"):
        load_channels("h.npy", axes=axes)
    response = np.fft.fftshift(np.fft.fft(stored, axis=0), 0)
    expected = stored if name in CARRIERS.split() else response
    np.testing.assert_allclose(load_channels("h.npy", axes=axes, subcarriers=8), [expected])
    np.testing.assert_array_equal(load_channels("h.npy", axes=axes, select={name: 3}), stored[3:4])


@pytest.mark.parametrize("name", ["draw", "user", "snapshot", "frame", "ofdm_symbol", "scene"])
def test_other_axes_are_a_stack(name):
    np.save("h.npy", H)
    np.testing.assert_array_equal(load_channels("h.npy", axes=[name, "rx", "tx"]), H)


@pytest.mark.parametrize("kind", ["hdf5", "parts", "matlab", "npy"])
def test_a_selection_reads_only_itself(kind):
    """Each file stands for 1 GiB, of which only the rows that are written take up the disk."""
    shape, rows = (2**21, 16, 2), [7, 2**21 - 1, 3]
    stored = complex_normal(3, 3, 16, 2)
    if kind == "npy":
        np.lib.format.open_memmap("h.npy", "w+", complex, shape)[rows] = stored
        Path("h.npy").rename("h")
    else:
        with h5py.File("h", "w", userblock_size=512) as file:
            arrays = (
                {"H_re": stored.real, "H_im": stored.imag} if kind == "parts" else {"H": stored}
            )
            for name, array in arrays.items():
                dataset = file.create_dataset(name, shape, array.dtype, chunks=(4, 16, 2))
                for row, matrix in zip(rows, array, strict=True):
                    dataset[row] = matrix
    axes = ["draw", "rx", "tx"]
    if kind == "matlab":
        with Path("h").open("r+b") as stream:
            stream.write(b"MATLAB 7.3 MAT-file")
        axes.reverse()
    tracemalloc.start()
    found = load_channels("h", axes=axes, select={"draw": rows, "rx": "1:9:2"})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(found, stored[:, 1:9:2])
    assert peak < 2**24
    with pytest.raises(InputError, match=r"limit is 256 MiB.*channel\.select"):
        load_channels("h", axes=axes)


@given(st.lists(st.lists(st.integers(-3, 2), min_size=1, max_size=4), min_size=3, max_size=3))
def test_any_lists_of_indices_pick_from_hdf5_as_from_memory(picks):
    stored = complex_normal(4, 3, 3, 3)
    with h5py.File("h.h5", "w") as file:
        file["H"] = stored
    select = dict(zip(["draw", "rx", "tx"], picks, strict=True))
    found = load_channels("h.h5", axes=list(select), select=select)
    np.testing.assert_array_equal(found, stored[np.ix_(*picks)])
