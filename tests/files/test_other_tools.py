"""Files as simulators and spreadsheets really write them, and the advice that goes with them."""

import itertools
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import complex_normal, run_cli

from quantmimo import InputError, load_channels, load_designs


def test_sionnas_transmitters_are_one_uplink():
    response = complex_normal(0, 2, 1, 5, 3, 2, 1, 4)
    np.save("h.npy", response)
    axes = ["batch", "rx", "rx_ant", "tx", "tx_ant", "time", "fft"]
    stack = load_channels("h.npy", axes=axes, select={"fft": 3})
    np.testing.assert_array_equal(stack, response[:, 0, ..., 0, 3].reshape(2, 5, 6))


def test_deepmimos_downlink_gives_the_uplink_of_listed_users():
    downlink = complex_normal(1, 9, 1, 4, 2)  # [user, its antennas, the station's, carrier]
    np.save("h.npy", downlink)
    keys = ["channel.axes=[tx,tx_ant,rx,carrier]", "channel.select={tx:[7,2],carrier:1}"]
    signs = ["receiver=digital", "adc.thresholds=uniform", "input=qam", "input.order=4"]
    assert run_cli("design", "channel.file=h.npy", *keys, *signs, "hydra.run.dir=out") == 0
    (found,) = load_designs("out/designs.jsonl")
    np.testing.assert_allclose(found.complex_channel, downlink[[7, 2], 0, :, 1].T)
    with pytest.raises(InputError, match="passes, an axis of size 9"):
        load_channels("h.npy", axes="tx,tx_ant,rx,carrier", select={"tx": [1, 9]})


def test_quadriga_libs_coefficients_are_column_major_and_add_up_over_paths():
    cube = complex_normal(2, 4, 3, 5)
    with h5py.File("link.h5", "w") as file:
        file["ChannelDims"], file["Order"] = np.ones(4, "u4"), np.ones(1, "u4")
        file["channel_1/Snap_0/coeff_re"], file["channel_1/Snap_0/coeff_im"] = (
            cube.T.real,
            cube.T.imag,
        )
    key = "channel_1.Snap_0.coeff"
    np.testing.assert_allclose(load_channels("link.h5", key=key), [cube.sum(axis=2)])
    for axes in ("rx,tx,path", "path,tx,rx"):
        second = load_channels("link.h5", key=key, axes=axes, select={"path": 1})
        np.testing.assert_allclose(second, [cube[..., 1]])
        with pytest.raises(InputError, match="hears together"):
            load_channels("link.h5", key=key, axes=axes)


@pytest.mark.parametrize(
    "text",
    [
        "rx,tx1,tx2\na,0.5,1.5\nb,2.5,-1\nTotal,3,0.5\n",
        "rx;tx1;tx2;Total\na;0,5;1,5;2\nb;2,5;-1;1,5\nGrand total:;3;0,5;3,5\nMean;1,5;0,25;1,75\n",
        "0.5,1.5\n2.5,-1\nSum,0.5\n",
    ],
)
def test_labelled_totals_are_no_antenna(text):
    Path("h.csv").write_text(text)
    np.testing.assert_array_equal(load_channels("h.csv"), [[[0.5, 1.5], [2.5, -1]]])


def test_bare_totals_are_refused_with_advice_that_drops_them():
    Path("h.csv").write_text("0.5,1.5\n2.5,-1\n3,0.5\n")
    with pytest.raises(InputError, match="sum of the others") as refusal:
        load_channels("h.csv")
    assert load_channels("h.csv", axes="rx,tx").shape == (1, 3, 2)
    advice = re.findall(r"'(channel\..*?)'", str(refusal.value))
    assert run_cli("design", "channel.file=h.csv", *advice, "adc.count=1", "hydra.run.dir=out") == 0
    assert load_designs("out/designs.jsonl")[0].channel.shape == (2, 2)


def test_all_advice_on_axes_can_be_followed():
    followed = 0
    for shape in (s for n in (1, 2, 3, 4) for s in itertools.product((1, 2, 3), repeat=n)):
        np.save("h.npy", np.random.default_rng(0).standard_normal(shape))
        try:
            load_channels("h.npy")
        except InputError as refusal:
            for names in re.findall(r"axes=\[(.*?)\]", str(refusal)):
                stack = load_channels("h.npy", axes=names)
                assert stack.size * (1 + np.iscomplexobj(stack)) == np.prod(shape)
                followed += 1
    assert followed > 100
