"""Quick scoring for the mean over a stack, and designs that are scored later."""

from pathlib import Path

import numpy as np
import pytest
from helpers import complex_normal, qam_uplink, read_csv, run_cli

from quantmimo import design_many, load_designs, score
from quantmimo.rates.scoring import score_quickly
from quantmimo.report.summary import summarise

LINK = (
    "scenario=rayleigh scenario.complex=true scenario.receive_antennas=16 snr_db=0 "
    "scenario.transmit_antennas=3 scenario.draws=4 receiver=phase_shifters input=qam adc.bits=2 "
    "adc.count=6 adc.thresholds=uniform checkpoint=pretrained refine=false"
)


@pytest.mark.parametrize("snr_db", [-20, 0])
def test_the_mean_is_true_and_gives_up_its_error_once(snr_db):
    channel = 3 * np.eye(4) + 0j  # Its users are independent, so its rate is known exactly.
    exact = score(qam_uplink(channel, snr_db, 16, 2))
    assert exact.rate_kind == "exact"
    copies = score_quickly([exact] * 100, sharing=1000, seed=0)
    (row,) = summarise([copies])
    assert {each.rate_kind for each in copies} == {row["rate_kind"]} == {"lower_bound"}
    assert max(each.rate_bits for each in copies) < exact.rate_bits - 0.01
    assert exact.rate_bits - 0.07 < row["rate_bits"] < exact.rate_bits <= row["rate_upper_bits"]
    assert "sampled_bound_bits" not in score(copies[0]).details


@pytest.mark.usefixtures("hasty")
def test_unscored_designs_get_the_same_rates_later(capsys):
    assert run_cli("design", *LINK.split(), "scoring=none", "hydra.run.dir=bare") == 0
    assert "quantmimo score designs=" in capsys.readouterr().out
    assert {each.rate_bits for each in load_designs("bare/designs.jsonl")} == {None}
    assert not Path("bare/results.csv").exists()
    assert run_cli("design", *LINK.split(), "scoring=quick", "hydra.run.dir=now") == 0
    later = "designs=bare/designs.jsonl", "scoring=quick", "hydra.run.dir=later"
    assert run_cli("score", *later) == 0
    means = [float(read_csv(Path(run, "results.csv"))[0]["rate_bits"]) for run in ("now", "later")]
    assert means[0] == pytest.approx(means[1], abs=0.06)
    assert "upper_bound_bits" in load_designs("later/designs.jsonl")[0].details
    assert run_cli("report", "runs=.", "hydra.run.dir=out") == 0
    assert "unscored" in Path("out/report.html").read_text()


@pytest.mark.usefixtures("hasty")
def test_quick_scoring_takes_noisy_csi_and_fairness():
    link = {"receiver": "phase_shifters", "input": "qam", "adc_bits": 2, "adc_count": 6}
    link |= {"error_variance": 0.2, "objective": "min", "effort": 0.01, "scoring": "quick"}
    (found,) = design_many(complex_normal(0, 8, 3), 5, checkpoint="pretrained", **link)
    assert 2 < found.details["expected_rate_bits"] < found.rate_bits
    assert len(found.details["user_rates_bits"]) == 3


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        ("design scoring=none keep_designs=false", "would keep nothing"),
        ("design scoring=none detection=uncoded", "only writes designs"),
        ("train scoring=none", "is for `quantmimo design`"),
        ("design scoring=fast", "scoring"),
    ],
)
def test_what_cannot_go_with_it_is_refused(capsys, command, reason):
    assert run_cli(*command.split()) == 1
    assert reason in capsys.readouterr().err
