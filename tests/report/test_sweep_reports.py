"""A sweep's page: each interval covers what it speaks for, and nothing is left out in silence."""

from pathlib import Path

import numpy as np
import pytest
from helpers import complex_normal, read_csv, run_cli
from scipy import stats

from quantmimo import load_designs
from quantmimo.report import differences, style

SISO = "scenario=siso adc.count=2 snr_db=8 search.effort=0.02"
TINY = (
    "experiment=smoke logger=none snr_db=8 baselines=[] validation.checks=0 trainer.rounds=5 "
    "adc.count=2 inference.refine=false"
)


@pytest.fixture
def plates(monkeypatch):
    drawn = {}
    monkeypatch.setattr(
        style.Plate, "save", lambda plate, _: drawn.update({plate.name: plate}) or b""
    )
    return drawn


def swept(command, keys):
    """Each job's rates by its leading method."""
    assert run_cli(command, "-m", *keys.split(), "hydra.sweep.dir=sweep") == 0
    assert run_cli("report", "runs=sweep", "hydra.run.dir=out") == 0
    jobs = [load_designs(path) for path in sorted(Path("sweep").glob("*/designs.jsonl"))]
    return [np.array([d.rate_bits for d in job if d.method == job[0].method]) for job in jobs]


def half_width(values):
    return stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)


@pytest.mark.usefixtures("rough")
def test_each_estimate_of_one_channel_counts_and_each_scenario_has_a_panel(plates):
    exact, noisy, *_ = swept("train", f"{TINY} scenario=mimo,noisy_csi,time_varying,rayleigh")
    across, *within = read_csv(Path("out/differences.csv"))
    assert float(across["difference_bits"]) == pytest.approx(noisy.mean() - exact.mean())
    interval = np.hypot(half_width(noisy), half_width(exact))
    assert float(across["difference_ci95_bits"]) == pytest.approx(interval, rel=1e-4)
    assert (across["channels"], within[0]["channels"], within[0]["runs"]) == ("3", "", "2")
    titles = {axes.get_title() for axes in plates["overview"].figure.axes}
    assert titles == {"MIMO", "Noisy CSI", "Drift", "Fading", ""}
    assert "Only" not in plates["overview"].caption


def test_seeds_that_share_their_channels_do_not_hide_the_channels_spread():
    np.save("h.npy", complex_normal(0, 5, 1, 1).real)
    file = "channel.file=h.npy channel.axes=[draw,rx,tx] detection=uncoded detection.max_uses=1"
    rates = np.array(swept("design", f"{SISO} {file} seed=0,1"))
    (row,) = read_csv(Path("out/results.csv"))
    interval = np.hypot(half_width(rates.mean(axis=0)), half_width(rates.mean(axis=1)))
    assert float(row["rate_ci95_bits"]) == pytest.approx(interval)
    assert "over 2 seeds and those channels" in Path("out/report.html").read_text()
    jobs = [load_designs(f"sweep/{job}/designs.jsonl") for job in (0, 1)]
    errors = np.mean([[d.details["detection"]["ml"]["ser"] for d in job] for job in jobs], axis=0)
    row = read_csv(Path("out/error_rates.csv"))[0]
    assert float(row["ser_high"]) - float(row["ser"]) == pytest.approx(half_width(errors), rel=0.01)


def test_a_difference_over_some_of_the_channels_is_marked():
    swept("design", f"{SISO} scenario.fading=true scenario.draws=2,4")
    across, within, *_ = read_csv(Path("out/differences.csv"))
    assert (across["channels"], across["only_shared_channels"]) == ("2", "True")
    assert not within["only_shared_channels"]
    page = Path("out/report.html").read_text()
    assert "only over the channels that both met" in page
    assert "AQNM (approximation) for the design of search" in page


def test_a_figure_says_how_many_comparisons_it_leaves_out(plates, monkeypatch):
    monkeypatch.setattr(differences, "MAX_CURVES", 2)
    swept("design", f"{SISO} scenario.fading=true scenario.draws=2 adc.levels=2,3,4,5")
    assert "Only 2 of the 3 comparisons are drawn" in plates["link-differences"].caption
    assert any(
        "for the design of search" in t.get_text()
        for p in plates.values()
        for a in p.figure.axes
        for t in a.get_yticklabels()
    )
