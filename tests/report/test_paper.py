"""Joined and paired reports, and what goes into a paper."""

import re
from dataclasses import replace
from importlib.metadata import version
from inspect import isclass, signature
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
from helpers import complex_normal, qam_uplink, random_design, read_csv, run_cli
from scipy import stats

import quantmimo
from quantmimo import cli, load_designs, save_designs
from quantmimo.report.latex import Table, as_latex

LINK = ("scenario=rayleigh", "scenario.transmit_antennas=1", "search.effort=0.02", "adc.count=1")


def designed(directory, *keys, draws=5):
    given = (*LINK, f"scenario.draws={draws}", *keys, f"hydra.run.dir=runs/{directory}")
    assert run_cli("design", *given) == 0
    return load_designs(f"runs/{directory}/designs.jsonl")


def test_runs_at_other_snrs_join_into_one_curve():
    designs = designed("low", "snr_db=[0,10]") + designed("high", "snr_db=20")
    designed("again", "snr_db=10")
    assert run_cli("report", "runs=runs", "hydra.run.dir=out") == 0
    rows = read_csv(Path("out/results.csv"))
    assert [(r["variant"], r["snr_db"], r["designs"]) for r in rows] == [
        ("design", snr, "5") for snr in ("0.0", "10.0", "20.0")
    ]
    for key in ("classical_rate_bits", "upper_bound_bits"):
        assert float(rows[2][key]) == pytest.approx(np.mean([d.details[key] for d in designs[10:]]))
    assert "rate_outage5_bits" not in rows[0]


def test_receivers_on_the_same_channels_are_compared_in_pairs():
    coarse, fine = (designed(str(b), f"adc.bits={b}", "snr_db=5", draws=20) for b in (2, 3))
    designed("other", "adc.bits=1", "snr_db=5", "seed=1")
    assert run_cli("report", "runs=runs", "hydra.run.dir=out") == 0
    across, within, *_ = read_csv(Path("out/differences.csv"))
    assert (across["method"], across["against"]) == ("1 3-bit ADC", "1 2-bit ADC")
    cases = [
        (across, [b.rate_bits - a.rate_bits for a, b in zip(coarse, fine, strict=True)]),
        (within, [d.details["classical_rate_bits"] - d.rate_bits for d in coarse]),
    ]
    for row, gains in cases:
        assert float(row["difference_bits"]) == pytest.approx(np.mean(gains))
        assert float(row["difference_ci95_bits"]) == pytest.approx(
            stats.t.ppf(0.975, 19) * stats.sem(gains)
        )
    first = read_csv(Path("out/results.csv"))[0]
    assert float(first["rate_outage5_bits"]) == pytest.approx(
        np.quantile([d.rate_bits for d in coarse], 0.05)
    )
    tex = Path("out/results.tex").read_text()
    rates = next(table for table in tex.split(r"\begin{table*}") if "Mean rate in bits" in table)
    for expected in (
        r"\label{tab:rates-",
        r"$\pm$",
        "2x1 Rayleigh, 1 2-bit ADC",
        "over 20 channels",
    ):
        assert expected in rates
    assert "joule" not in rates
    labels = re.findall(r"\\label\{(.*)\}", tex)
    assert len(labels) == len(set(labels)) == tex.count(r"\caption")


def test_a_title_describes_what_was_run():
    assert (
        run_cli(
            "design",
            "scenario.name=mmwave",
            "adc.count=1",
            "search.effort=0.02",
            "hydra.run.dir=out",
        )
        == 0
    )
    assert read_csv(Path("out/results.csv"))[0]["setting"] == "2x2 identity, 1 one-bit ADC"


def test_scored_designs_are_titled_by_the_hardware_that_they_share():
    link = {"receiver": "digital", "adc_thresholds": "uniform", "input": "qam", "input_order": 4}
    signs = quantmimo.design(complex_normal(0, 1, 1), 0, **link)
    noted = replace(signs, details={"constraints": {"budget": "low"}})
    titles = {
        "same.jsonl, digital, 2 uniform one-bit ADCs, 4-QAM": [signs, signs],
        "mixed.jsonl": [signs, noted],
    }
    for title, designs in titles.items():
        save_designs(file := title.partition(",")[0], designs)
        assert run_cli("score", f"designs={file}", f"hydra.run.dir=out/{file}") == 0
        assert read_csv(Path("out", file, "results.csv"))[0]["setting"] == title


def test_many_snrs_are_set_in_blocks_and_lose_no_cell():
    grid = [
        ["SNR", *map(str, range(41))],
        *([f"m{k}", *(f"{k}.{n:03} ± 0.010" for n in range(41))] for k in range(9)),
    ]
    tex = as_latex([Table("t", "c", grid)])
    assert max(map(len, re.findall(r"pt\}(r+)\}", tex))) <= 4
    assert all(tex.count(cell.replace("±", r"$\pm$")) == 1 for row in grid[1:] for cell in row[1:])


def test_users_text_stays_text_in_captions_and_notebooks():
    text = r"<img src=x> $\input{a}$ 信"
    found = random_design(0, method=text)
    save_designs("a_{b}%.jsonl", [found, replace(found, method="other")])
    assert run_cli("score", "designs='a_{b}%.jsonl'", "hydra.run.dir=out") == 0
    tex = Path("out/results.tex").read_text()
    assert tex.isascii()
    assert r"Link: a\_\{b\}\%.jsonl" in tex
    assert r"\input" not in tex
    assert "<img src=x" not in Path("out/report.html").read_text() + found._repr_html_()
    assert "&lt;img src=x&gt; <span>$</span>" in found._repr_html_()


def test_a_design_prints_briefly():
    large = qam_uplink(complex_normal(0, 64, 16), 3, 16, 3)
    text = repr(replace(large, method="two\nlines", details={f"key{k}": k for k in range(99)}))
    assert len(text.splitlines()) <= 15
    assert "complex 64x16 at 3 dB" in text
    assert quantmimo.__version__ == version("quantmimo")


@pytest.mark.parametrize("name", [*sorted({*quantmimo.__all__} - {"nn"}), "nn.Receiver", "nn.rate"])
def test_a_public_docstring_lists_its_parameters(name):
    public = attrgetter(name)(quantmimo)
    if name == "Problem" or (isclass(public) and issubclass(public, Exception)):  # Never built.
        assert public.__doc__
        return
    named = [
        p.name
        for p in signature(public).parameters.values()
        if p.kind < p.VAR_POSITIONAL or p.kind == p.KEYWORD_ONLY
    ]
    text = public.__doc__ + quantmimo.design.__doc__ * (name == "design_many")  # It refers there.
    assert [each for each in named if not re.search(rf"\b{each}[,:]", text)] == []


@pytest.mark.parametrize("command", cli.COMMANDS)
def test_help_explains_every_key_and_lists_the_groups_options(capsys, command):
    assert run_cli(command, "--help", "all") == 0
    text = re.sub(r"\n {20,}", "  ", capsys.readouterr().out)
    keys = re.findall(r"^  ([\w.]+)=\S+( .*)?$", text, re.MULTILINE)
    assert len(keys) > 4
    assert [key for key, meaning in keys if not meaning] == []
    takes_a_link = command in ("train", "evaluate", "design", "explore")
    assert ("digital, free*, hybrid, phase_shifters" in text) == takes_a_link
