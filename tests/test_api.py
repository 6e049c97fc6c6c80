"""The presets, the help, and what Python offers without the command line."""

import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import complex_normal, run_cli
from matplotlib.figure import Figure

import quantmimo
from quantmimo import InputError, cli, design_many, load_designs, nn
from quantmimo.commands.help import help_text
from quantmimo.config.options import defaults
from quantmimo.files.run_record import flattened

PUBLIC = {name: getattr(quantmimo, name) for name in quantmimo.__all__ if name != "nn"}
PUBLIC |= {f"nn.{name}": getattr(nn, name) for name in nn.__all__}
CHANNELS = complex_normal(0, 2, 4, 2)


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_says_what_it_takes_and_gives_and_its_example_runs(name):
    public = PUBLIC[name]
    text = inspect.getdoc(public)
    if inspect.isfunction(public):
        described = text + inspect.getdoc(quantmimo.design) * (name == "design_many")
        assert [p for p in inspect.signature(public).parameters if p not in described] == []
        assert "Returns:" in text
    names = {
        "quantmimo": quantmimo,
        "np": np,
        "torch": torch,
        "Receiver": nn.Receiver,
        "rate": nn.rate,
    }
    test = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(test)
    assert tried and not failed


@pytest.mark.parametrize("command", cli.COMMANDS)
def test_the_help_fits_a_screen_and_has_three_examples(command):
    lines = help_text(command).splitlines()
    assert len(lines) <= 50 and max(map(len, lines)) <= 100
    assert sum(line.startswith(f"  quantmimo {command}") for line in lines) == 3


def test_every_key_can_be_looked_up(capsys):
    assert run_cli("design", "--help", "all") == 0
    every = capsys.readouterr().out
    assert [key for key in flattened(defaults()) if f"  {key}=" not in every] == []
    assert run_cli("design", "--help", "ofdm") == 0
    assert len(re.findall(r"^  \S", capsys.readouterr().out, re.M)) == len(defaults()["ofdm"])


@pytest.mark.parametrize(
    ("keys", "adcs", "levels", "order", "interferers"),
    [
        ("scenario=uplink scenario.draws=1", 6, 4, 16, 0),
        ("scenario=uplink scenario.draws=1 scenario.transmit_antennas=4 adc.bits=3", 8, 8, 16, 0),
        ("channel.file=H.npy interference.inr_db=20 input.order=4", 10, 4, 4, 1),
        ("channel.file=H.npy adc.count=4 adc.levels=2 interference.count=2", 4, 2, 16, 2),
    ],
)
def test_the_hybrid_receiver_follows_the_users_and_yields_to_any_key(
    keys, adcs, levels, order, interferers
):
    np.save("H.npy", complex_normal(0, 8, 5))
    quick = "receiver=hybrid checkpoint=pretrained refine=false scoring=none hydra.run.dir=out"
    assert run_cli("design", *keys.split(), *quick.split()) == 0
    (found,) = load_designs("out/designs.jsonl")
    hardware = found.details["constraints"]
    assert (found.adcs.count, found.adcs.levels, hardware["order"]) == (adcs, levels, order)
    assert (hardware["receiver"], hardware["thresholds"]) == ("phase_shifters", "uniform")
    assert found.interference.shape[1] == 2 * interferers


@pytest.mark.parametrize(
    ("scenario", "words"), [("uplink", "separate users"), ("mmwave", "one terminal")]
)
def test_results_say_who_sends(scenario, words):
    keys = "receiver=hybrid checkpoint=pretrained refine=false scoring=quick hydra.run.dir=out"
    assert run_cli("design", f"scenario={scenario}", "scenario.draws=1", *keys.split()) == 0
    assert words in Path("out/results.csv").read_text()


class Equaliser(quantmimo.Designer):
    takes_wideband = True

    def design(self, problem, rng):
        self.seen = problem.complex_channel
        channel = self.seen.reshape(-1, 4, 2)[0] * np.sqrt(10 ** (problem.snr_db / 10) / 2)
        return problem.complete(
            np.linalg.solve(channel.conj().T @ channel + np.eye(2), channel.conj().T)
        )


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize("band", [{}, {"subcarriers": 2}])
def test_a_combiner_alone_is_completed_as_our_own_rival_is(band):
    channel, mine = CHANNELS[[0, 0]] if band else CHANNELS[0], Equaliser()
    options = {"receiver": "hybrid", "phase_bits": 3, "effort": 0.02, "scoring": "none"} | band
    _, ours, theirs = design_many(
        channel, 3, baselines=["mmse"], designers={"mine": mine}, **options
    )
    np.testing.assert_allclose(mine.seen, channel)
    assert quantmimo.score(theirs, samples=2**14).rate_bits == pytest.approx(
        quantmimo.score(ours, samples=2**14).rate_bits, abs=1e-6
    )


@pytest.mark.parametrize("channel", [CHANNELS[0], CHANNELS[0].real])
def test_a_torch_receiver_becomes_the_design_that_it_came_from(channel):
    options = {"receiver": "digital", "input": "qam", "input_order": 4, "adc_thresholds": "uniform"}
    found = quantmimo.design(channel, 3, **options)
    again = nn.Receiver.from_design(found, torch.float64).to_design(channel, 3, input_order=4)
    assert quantmimo.score(again).rate_bits == pytest.approx(found.rate_bits)


def test_a_table_and_a_plot_keep_receivers_apart():
    quick = {"receiver": "hybrid", "checkpoint": "pretrained", "refine": False, "scoring": "quick"}
    stack = complex_normal(0, 2, 8, 2)
    found = [d for bits in (1, 2) for d in design_many(stack, [0, 10], adc_bits=bits, **quick)]
    rows = quantmimo.table(found)
    assert [(row["adc_bits"], row["snr_db"], row["designs"]) for row in rows] == [
        (bits, snr, 2) for bits in (1, 2) for snr in (0, 10)
    ]
    assert f" {rows[3]['rate_bits']:.3f} ± " in str(rows).splitlines()[2]
    axes = Figure().subplots()
    assert quantmimo.plot(found, x="adc_bits", ax=axes) is axes
    assert [line.get_label() for line in axes.lines] == [f"policy, {snr} dB" for snr in (0, 10)]
    assert axes.lines[1].get_ydata().tolist() == [rows[1]["rate_bits"], rows[3]["rate_bits"]]
    with pytest.raises(InputError, match="scored designs"):
        quantmimo.table(design_many(stack, 0, **quick | {"scoring": "none"}))
