from dataclasses import replace

import numpy as np
import pytest
from helpers import agent_of, evaluate, mean_rate, simulated_rate, study_settings

from quantmimo.learning.training.setup import training_scenario
from quantmimo.link.scenario import Scenario


def study(*overrides, change=lambda scenario: scenario):
    settings = study_settings("experiment=smoke", *overrides)
    scenario = change(training_scenario(settings))
    return evaluate(settings, agent_of(settings, scenario.modes), scenario)


class FixedEstimate(Scenario):
    def observe(self, rng, channels):
        return np.broadcast_to([[1.2, 0.1], [-0.3, 0.8]], channels.shape)


@pytest.mark.parametrize("estimator", ["cortical", "blahut_arimoto"])
def test_the_designer_cannot_see_the_true_channel(estimator):
    first, second = (
        study(
            "scenario=noisy_csi",
            f"estimator={estimator}",
            "scenario.draws=1",
            "snr_db=[0,30]",
            change=lambda s, truth=truth: FixedEstimate(
                truth[None], s.adcs, 2, knowledge=s.knowledge
            ),
        )
        for truth in (np.eye(2), np.array([[0.2, 1.0], [0.9, 0.4]]))
    )
    for one, other in zip(first, second, strict=True):
        same = all(
            np.array_equal(getattr(one, name), getattr(other, name))
            for name in ("combiner", "thresholds", "constellation", "probabilities")
        )
        assert same == (one.method != "perfect_csi")
        assert one.rate_bits != other.rate_bits


def test_noisy_csi_costs_rate_and_robustness_wins_some_back():
    designs = study(
        "scenario=noisy_csi", "estimator=blahut_arimoto", "snr_db=30", "scenario.draws=24"
    )
    perfect, robust, plug_in = (mean_rate(designs, m) for m in ("perfect_csi", "robust", "plug_in"))
    assert perfect - 0.2 > robust > plug_in + 0.1
    errors = [d.details["channel_estimate"] - d.channel for d in designs if d.method == "robust"]
    assert np.var(errors) == pytest.approx(0.1, rel=0.4)


def test_a_frozen_design_stays_put_while_the_channel_drifts():
    drifting = ("scenario=time_varying", "scenario.draws=1", "scenario.steps=20")
    designs = study(*drifting, "estimator=blahut_arimoto", "snr_db=20")
    frozen = [d for d in designs if d.method == "frozen" and d.details["repeat"] == 0]
    assert [d.details["step"] for d in frozen] == list(range(1, 21))
    assert all(np.array_equal(d.combiner, frozen[0].combiner) for d in frozen)
    assert mean_rate(designs, "reoptimised") > mean_rate(designs, "frozen") + 0.1


@pytest.mark.parametrize(
    "overrides",
    [
        ("scenario=time_varying", "csi.error_variance=0.05", "estimator=smile"),
        ("scenario=rayleigh", "scenario.complex=true", "scenario.transmit_antennas=1"),
        ("scenario.receive_antennas=4", "scenario.transmit_antennas=3", "estimator=blahut_arimoto"),
        ("adc.count=2", "adc.levels=4", "estimator=mine"),
    ],
)
def test_reported_rates_are_those_of_the_stored_designs(overrides):
    designs = study("snr_db=8", "scenario.draws=1", "scenario.steps=1", *overrides)
    for design in {design.method: design for design in designs}.values():
        assert design.rate_bits == pytest.approx(simulated_rate(design, 30_000), abs=0.015)
        assert not design.over_budget


@pytest.mark.parametrize("impairment", ["comparator_noise", "saturation", "impulsive_noise"])
@pytest.mark.parametrize("scenario", ["siso", "noisy_csi", "time_varying", "rayleigh"])
def test_impairments_compose_with_scenarios(impairment, scenario):
    designs = study(
        f"impairment={impairment}",
        f"scenario={scenario}",
        "snr_db=8",
        "baselines=[pam]",
        "scenario.draws=1",
        "scenario.steps=1",
        "inference.scoring_samples=8192",
    )
    assert {design.impairment["name"] for design in designs} == {impairment}
    ideal = [replace(design, impairment=None) for design in designs if design.method == "pam"]
    assert 0.1 < mean_rate(designs, "pam") < np.mean([simulated_rate(d, 30_000) for d in ideal])
