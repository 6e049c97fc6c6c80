"""No stated rate runs high, or passes what is possible."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import complex_normal, qam_uplink

from quantmimo import score
from quantmimo.link.adc import Adcs
from quantmimo.link.channels import real_form
from quantmimo.rates.bounds import cell_bound
from quantmimo.rates.counted import counted_rate
from quantmimo.rates.received import Received
from quantmimo.rates.structure import independent_subsystems


def test_a_count_over_many_nearly_certain_adcs_has_no_bias():
    found = qam_uplink(complex_normal(3, 7, 2), 14, 4, 1)
    exact = score(found)
    (subsystem,) = independent_subsystems(found)
    counts = [
        counted_rate(Received.of(subsystem), 2**19, np.random.default_rng(s)) for s in range(4)
    ]
    assert exact.rate_kind == "exact"
    assert np.mean([each.bits for each in counts]) == pytest.approx(exact.rate_bits, abs=0.004)


@pytest.mark.parametrize("snr_db", [-45, -25])
def test_a_faint_links_rate_stays_under_its_capacity(snr_db):
    channel = complex_normal(4, 6, 3)
    found = qam_uplink(channel, snr_db, 4, 2, np.exp(-1j * np.angle(channel.T)))
    gram = 10 ** (snr_db / 10) / 3 * channel.conj().T @ channel
    capacity = np.linalg.slogdet(np.eye(3) + gram)[1] / np.log(2)
    for seed in range(3):
        assert score(replace(found), samples=2**17, seed=seed).rate_bits <= capacity


def test_a_rounded_mode_loosens_the_cell_bound_only_by_what_it_carries():
    channel = complex_normal(0, 5, 1) @ complex_normal(1, 1, 4)
    clean, rounded = (real_form(h) for h in (channel, channel.round(5)))
    assert cell_bound(clean, 25, Adcs(7)) == pytest.approx(np.log2(29))
    assert cell_bound(rounded, 25, Adcs(7)) == pytest.approx(np.log2(29), abs=1e-4)
    assert cell_bound(rounded, 130, Adcs(7)) == 7
