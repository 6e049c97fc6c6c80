from dataclasses import replace

import numpy as np
import pytest
from helpers import random_design, simulated_rate

from quantmimo import Impairment, InputError, gaussian_rate, score


def impaired(design, kind, **arguments):
    target = f"quantmimo.link.impairments.{kind}"
    return replace(design, impairment={"name": kind, "_target_": target, **arguments})


@pytest.mark.parametrize(
    ("kind", "extra"),
    [("ComparatorNoise", {}), ("Saturation", {}), ("ImpulsiveNoise", {"variance_ratio": 100})],
)
def test_zero_strength_is_the_ideal_link(kind, extra):
    design = random_design(4)
    simulated = score(impaired(design, kind, strength=0, **extra))
    assert abs(simulated.rate_bits - score(design).rate_bits) < simulated.rate_error_bits < 3e-3


def test_comparator_noise_is_a_gaussian_link_of_higher_rank():
    design = replace(random_design(5), channel=np.eye(2))
    norms = np.linalg.norm(design.combiner, axis=1)
    wider = replace(
        design,
        channel=np.vstack([design.channel, np.zeros((4, 2))]),
        combiner=np.hstack([design.combiner, 0.7 * np.diag(norms)]),
    )
    simulated, exact = score(impaired(design, "ComparatorNoise", strength=0.7)), score(wider)
    margin = simulated.rate_error_bits + exact.rate_error_bits
    assert abs(simulated.rate_bits - exact.rate_bits) < margin < 3e-3
    assert exact.rate_bits < score(design).rate_bits - 0.05


def test_saturation_and_impulses_match_their_definitions():
    design = replace(random_design(6, snr_db=12.0), channel=[[1, 0.3], [0, 0.8]])
    limit = np.sqrt(1 + 10**1.2 * (design.channel**2).mean(axis=1)) / 2.0
    cases = [
        (
            impaired(design, "Saturation", strength=2.0),
            lambda rng, signal, noise: limit * np.tanh((signal + noise) / limit),
        ),
        (
            impaired(design, "ImpulsiveNoise", strength=0.2, variance_ratio=25),
            lambda rng, signal, noise: signal + noise * (1 + 4 * (rng.random(noise.shape) < 0.2)),
        ),
    ]
    for case, front_end in cases:
        expected = simulated_rate(design, front_end=front_end)
        assert score(case).rate_bits == pytest.approx(expected, abs=5e-3)
        assert abs(expected - score(design).rate_bits) > 0.02


def test_plug_in_bias_is_removed():
    silent = replace(random_design(7, count=6, points=40), snr_db=-60.0)
    silent = impaired(
        replace(silent, constellation=1e-4 * silent.constellation), "Saturation", strength=0
    )
    # The true rate is nil. Counting alone would report about 0.03 bit from so few samples.
    assert np.mean([score(silent, samples=20_000, seed=s).rate_bits for s in range(5)]) < 0.006


def test_the_gaussian_formula_is_refused_with_the_reason():
    with pytest.raises(InputError, match="does not hold with impairment"):
        gaussian_rate(impaired(random_design(0), "Saturation", strength=1))


@pytest.mark.parametrize(
    ("target", "message"), [("this.Zen", "imports="), ("os.getcwd", "no quantmimo")]
)
def test_a_design_cannot_import_or_call_code(target, message):
    with pytest.raises(InputError, match=message):
        score(random_design(0, impairment={"name": "x", "_target_": target}))


class Broken(Impairment):
    def at_adcs(self, combined, conditions):
        return combined * float("nan")


def test_an_impairment_that_returns_nan_is_named():
    with pytest.raises(InputError, match="Broken returned NaN"):
        score(random_design(0, impairment={"name": "x", "_target_": f"{__name__}.Broken"}))
