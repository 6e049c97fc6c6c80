"""The link against its definition in plain NumPy, and each fast path against the link."""

import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import complex_normal, impairment_record, qam_uplink, random_design
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from quantmimo import Stream, score
from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.projection import projected_design
from quantmimo.link.adc import Adcs
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.gaussian_cells import deviance_residuals, log_masses
from quantmimo.link.link import Link
from quantmimo.link.links import Links
from quantmimo.link.medium import Noise
from quantmimo.link.sampling import Sampling
from quantmimo.link.scenario import Scenario
from quantmimo.link.streams import in_decoding_order
from quantmimo.link.transmitter import Transmitter
from quantmimo.rates.blocks import affordable_blocks
from quantmimo.rates.chain_decoder import ChainDecoder
from quantmimo.rates.simulation import word_frequencies
from quantmimo.rates.transitions import transitions

seeds = st.integers(0, 2**32 - 1)


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


@given(seeds, st.integers(1, 40))
def test_an_adc_counts_the_thresholds_at_or_below_its_input(seed, cuts):
    rng = np.random.default_rng(seed)
    thresholds = np.sort(rng.integers(-9, 9, (2, 3, cuts))).astype(float)
    inputs = rng.integers(-10, 10, (3, 50)).astype(float)
    wanted = (inputs[..., None] >= thresholds[:, :, None]).sum(axis=-1)
    for kind in (np.asarray, torch.tensor):
        adcs = AdcBank(kind(thresholds))
        outputs = adcs.outputs(kind(inputs))
        np.testing.assert_array_equal(outputs, wanted)
        low, high = map(np.asarray, adcs.edges(outputs))
        assert ((low <= inputs) & (inputs < high)).all()


@pytest.mark.parametrize("kind", [np.asarray, torch.tensor])
def test_cell_masses_hold_far_into_the_tails(kind):
    low, high = np.array([-np.inf, -1, 8, -12.5]), np.array([-9, 2, np.inf, -12])
    wanted = stats.norm.cdf([-9, 2, -8, -12]) - stats.norm.cdf([-np.inf, -1, -np.inf, -12.5])
    np.testing.assert_allclose(log_masses(kind(low), kind(high)), np.log(wanted), rtol=1e-9)
    centres = np.array([-3.0, 0.5, 2.0])
    narrow = deviance_residuals(kind(centres - 0.01), kind(centres + 0.01))
    np.testing.assert_allclose(narrow, centres, atol=1e-3)


@pytest.mark.parametrize("even", [False, True])
def test_streams_of_unequal_sizes_are_drawn_and_added(even):
    rng = np.random.default_rng(1)
    streams = [Stream(rng.standard_normal((n, 3)), rng.dirichlet(np.ones(n))) for n in (2, 5, 1)]
    transmitter = Transmitter.of(streams)
    sent = transmitter.draw(40_000, seeded(), even=even)
    wanted = sum(s.constellation[own] for s, own in zip(streams, sent.numpy(), strict=True)).T
    batched = replace(transmitter, points=transmitter.points[None])
    for signal in (transmitter.signal(sent), batched.signal(sent)[0]):
        np.testing.assert_allclose(signal, wanted)
    for stream, own in zip(streams, sent, strict=True):
        shares = np.bincount(own) / len(own)
        np.testing.assert_allclose(shares, stream.probabilities, atol=1e-4 if even else 0.01)
    root = transmitter.covariance_root().numpy()
    np.testing.assert_allclose(root @ root.T, wanted @ wanted.T / 40_000, atol=0.05)


@pytest.mark.parametrize("is_shared", [False, True])
def test_sampled_words_follow_the_kernels_transition_matrix(is_shared):
    found = random_design(3, count=3, levels=3)
    link = Link.of(found, found.inputs)
    counted = word_frequencies(link, Sampling(seeded(), repeats=50_000, is_shared=is_shared))[0]
    means = found.constellation @ found.channel.T
    matrix, words = transitions(link.combiner.numpy(), link.adcs.thresholds.numpy(), means)
    np.testing.assert_allclose(counted[:, words[words >= 0]], matrix[:, words >= 0], atol=0.008)


def test_another_noise_replaces_one_part():
    found, root = random_design(4), np.array([[2.0, 0.0, 1.0], [1.0, 0.5, 0.0]])
    link = replace(Link.of(found, found.inputs), noise=Noise(torch.tensor(root)))
    inputs = link.send(torch.tensor([[2]]), Sampling(seeded(), repeats=100_000)).numpy()
    rows = link.combiner.numpy()
    mean = rows @ found.channel @ found.constellation[2]
    np.testing.assert_allclose(inputs.mean(axis=1), mean, atol=0.03)
    np.testing.assert_allclose(np.cov(inputs), rows @ root @ root.T @ rows.T, atol=0.08)


@given(seeds)
def test_the_closed_form_on_free_hardware_is_the_built_receiver(seed):
    rng, layout = np.random.default_rng(seed), Layout.for_adcs(Adcs(3, 3), 2)
    links = Links.from_channels(rng.standard_normal((1, 5, 2)), 12.0, 2)
    state, chances = layout.unpack(rng.standard_normal(layout.size + layout.points))
    channel = np.ones((5, 2))
    closed = links.design(0, layout.split(state), chances, channel=channel)
    built = projected_design(layout, state, chances, links, channel=channel)
    np.testing.assert_allclose(closed.combiner, built.combiner, atol=1e-9)
    np.testing.assert_allclose(closed.thresholds, built.thresholds, atol=1e-9)


def decoded(found, work, uses, compiled):
    """The decoder's nats, and the slope of their mean when every threshold is stretched."""
    link = Link.of(found, in_decoding_order(found.inputs, found.combiner @ found.channel))
    stretch = torch.ones((), dtype=torch.float64, requires_grad=True)
    link = replace(link, adcs=AdcBank(stretch * link.adcs.thresholds))
    sent = link.transmitter.draw(uses, seeded())
    inputs = link.send(sent, Sampling(seeded(1)))
    blocks = affordable_blocks(link.transmitter.sizes, len(found.combiner), 4, work)
    decoder = ChainDecoder(link, blocks, sent, inputs, compiled=compiled).with_scale(1.0)
    nats = decoder.log_ratios(sent, inputs)
    return nats.detach().numpy(), torch.autograd.grad(nats.mean(), stretch)[0].item()


@pytest.mark.parametrize("impairment", [None, "saturation"])
@pytest.mark.parametrize("work", [0, 100, 10**4])
def test_the_decoders_kernels_agree_with_plain_torch(work, impairment):
    found = qam_uplink(complex_normal(0, 6, 2), 6.0, 16, 2, complex_normal(1, 3, 6))
    found = replace(found, impairment=impairment and impairment_record(impairment))
    (fast, fast_slope), (plain, plain_slope) = (decoded(found, work, 1024, c) for c in (1, 0))
    assert np.abs(fast - plain).mean() < 0.02 < plain.std() / 10
    assert fast_slope == pytest.approx(plain_slope, abs=0.01)


@pytest.mark.parametrize("work", [0, 10**4])
def test_the_decoders_gradient_is_that_of_the_exact_rate(work):
    """The window about each threshold smooths it, which costs up to a third of this one."""
    found = qam_uplink(complex_normal(2, 2, 1), 8.0, 16, 2)
    found = score(replace(found, thresholds=1.5 * found.thresholds))
    nats, slope = decoded(found, work, 2**17, True)
    assert nats.mean() / np.log(2) == pytest.approx(found.rate_bits, abs=0.05)
    up, down = (score(replace(found, thresholds=found.thresholds * f)) for f in (1.01, 0.99))
    assert slope / np.log(2) == pytest.approx((up.rate_bits - down.rate_bits) / 0.02, rel=0.35)


def used_link():
    design = random_design(0)
    link = Link.of(design, design.inputs).behind_combiner
    link.send(link.transmitter.draw(8, seeded()), Sampling(seeded()))
    return link


def used_problem():
    channels = np.eye(2)[None]
    return Scenario(channels, Adcs(2), 2).problem(channels, 10).simplified


@pytest.mark.parametrize("used", [used_link, used_problem])
def test_what_a_design_used_is_freed_without_the_garbage_collector(used):
    gc.disable()
    try:
        remains = weakref.ref(used())
        assert remains() is None
    finally:
        gc.enable()
