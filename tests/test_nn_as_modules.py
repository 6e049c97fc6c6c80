"""The PyTorch parts under dtype changes, autocast, compiling, vmap, NaN and autograd."""

from pathlib import Path

import pytest
import torch
from helpers import complex_normal

from quantmimo import InputError, SimulatedTestbed, adapt, draw_channels, load_policy, nn

CHANNELS = torch.tensor(complex_normal(0, 3, 12, 2))
RECEIVED = torch.tensor(3 * complex_normal(1, 3, 50, 12))
SMALL = Path(__file__).parent / "released/format-3/finished/checkpoints/last.ckpt"


@pytest.fixture(scope="module")
def policy():
    return load_policy("pretrained")


@pytest.fixture
def receiver(policy):
    found = policy(CHANNELS, 5.0)
    return nn.Receiver(*map(torch.nn.Parameter, (found.combiner, found.thresholds)))


def rate(channel, receiver, snr_db=5.0):
    return nn.rate(channel, snr_db, receiver, generator=torch.Generator().manual_seed(0))


@pytest.mark.filterwarnings("ignore:Complex modules")
@pytest.mark.parametrize(
    ("change", "complex_type", "real_type"),
    [
        (lambda module: module.to(torch.float32), torch.complex64, torch.float32),
        (lambda module: module.float(), torch.complex64, torch.float32),
        (lambda module: module.float().double(), torch.complex128, torch.float64),
        (lambda module: module.to(torch.complex64), torch.complex64, torch.float32),
        (lambda module: module.half(), torch.complex64, torch.float16),
        (lambda module: module.to("cpu", torch.bfloat16), torch.complex64, torch.bfloat16),
    ],
)
def test_a_change_of_dtype_changes_only_the_precision(receiver, change, complex_type, real_type):
    before, combiner = rate(CHANNELS, receiver), receiver.combiner.detach().clone()
    before.sum().backward()
    change(torch.nn.Sequential(receiver))
    assert (receiver.combiner.dtype, receiver.thresholds.dtype) == (complex_type, real_type)
    assert receiver.combiner.grad.dtype == complex_type
    torch.testing.assert_close(receiver.combiner.to(combiner), combiner, atol=2e-3, rtol=0)
    torch.testing.assert_close(rate(CHANNELS, receiver), before, atol=0.05, rtol=0)


def test_autocast_changes_nothing(policy, receiver):
    def results():
        channels = CHANNELS.to(torch.complex64)
        outputs = receiver(RECEIVED.to(torch.complex64))
        return outputs, rate(channels, receiver), policy(channels, 5.0).combiner

    with torch.autocast("cpu", torch.bfloat16):
        cast = results()
    torch.testing.assert_close(cast, results(), atol=0, rtol=0)


def test_compiling_changes_nothing(policy, receiver):
    whole = torch.compile(receiver, backend="aot_eager", fullgraph=True)
    found = [
        (outputs := each(RECEIVED), *torch.autograd.grad(outputs.sum(), receiver.parameters()))
        for each in (whole, receiver)
    ]
    torch.testing.assert_close(*found)

    def designed_and_rated(channels):
        return rate(channels, policy(channels, 5.0))

    compiled = torch.compile(designed_and_rated, backend="aot_eager")
    torch.testing.assert_close(compiled(CHANNELS), designed_and_rated(CHANNELS))


def test_vmap_gives_what_a_loop_gives_with_its_gradient(policy, receiver):
    def outputs_and_rate(combiner, thresholds, received, channel):
        own = nn.Receiver(combiner, thresholds)
        return own(received), rate(channel, own)

    given = 1 * receiver.combiner, 1 * receiver.thresholds, RECEIVED, CHANNELS
    mapped = torch.vmap(outputs_and_rate, randomness="same")(*given)
    looped = [torch.stack(each) for each in zip(*map(outputs_and_rate, *given), strict=True)]
    for one, other in zip(mapped, looped, strict=True):
        torch.testing.assert_close(one, other, atol=0.01, rtol=0)
        (first,), (second,) = (torch.autograd.grad(e.sum(), given[0]) for e in (one, other))
        assert (first - second).norm() < 0.05 * second.norm()
    combiners = torch.vmap(lambda channel: policy(channel, 5.0).combiner)(CHANNELS)
    torch.testing.assert_close(combiners, receiver.combiner, atol=1e-3, rtol=0)


@pytest.mark.parametrize("value", [torch.nan, torch.inf])
@pytest.mark.parametrize("part", ["combiner", "thresholds", "snr_db"])
def test_a_value_that_is_not_finite_spoils_its_own_link_alone(receiver, part, value):
    snr_db, before = torch.full((3,), 5.0), rate(CHANNELS, receiver)
    with torch.no_grad():
        (snr_db if part == "snr_db" else getattr(receiver, part)).view(3, -1)[1, 0] = value
    bits = rate(CHANNELS, receiver, snr_db)
    assert bits.isnan().tolist() == [False, True, False]
    torch.testing.assert_close(bits[::2], before[::2])
    bits.sum().backward()
    assert receiver.combiner.grad.isfinite().all(dim=(1, 2)).tolist() == [True, False, True]
    if part != "snr_db":
        assert receiver(RECEIVED).isnan().all(dim=1).nonzero().tolist() == [[1, 0]]


@pytest.mark.parametrize("has_gradient", [False, True])
def test_a_signal_of_nan_gives_outputs_of_nan(receiver, has_gradient):
    received = RECEIVED.clone()
    received[2, 7, 0] = torch.nan
    with torch.set_grad_enabled(has_gradient):
        assert receiver(received).isnan().any(dim=-1).nonzero().tolist() == [[2, 7]]


@pytest.mark.parametrize("scale", [0.0, 1e-30, 1e30])
def test_no_scale_of_the_combiner_passes_the_bits_that_are_sent(receiver, scale):
    scaled = nn.Receiver(scale * receiver.combiner, receiver.thresholds).float()
    assert not (rate(CHANNELS.to(torch.complex64), scaled) > 8).any()


@pytest.mark.parametrize(
    "options",
    [{}, {"receiver": "free"}, {"connection": "partial"}, {"interferers": 9 * RECEIVED[0, :1].T}],
)
def test_the_policys_gradient_by_the_channel_is_the_true_one(policy, options):
    weights, moves = (torch.tensor(complex_normal(2, *shape)) for shape in ((4, 12), (9, 12, 2)))

    def loss(channels):
        found = policy(channels, 5.0, **options)
        return (found.combiner * weights).real.sum(dim=(-2, -1)) + found.thresholds[..., 0, 0]

    channel = CHANNELS[0].clone().requires_grad_()
    loss(channel).backward()
    slopes = (channel.grad.conj() * moves).real.sum(dim=(1, 2))
    differences = (loss(CHANNELS[0] + 1e-3 * moves) - loss(CHANNELS[0] - 1e-3 * moves)) / 2e-3
    # The median, as a move may cross one of the policy's discrete choices.
    assert (slopes - differences).abs().median() < 0.1 * differences.abs().median()


def test_a_gradient_passes_coarse_phases(policy):
    channel = CHANNELS[0].clone().requires_grad_()
    policy(channel, 5.0, phase_bits=3).combiner.real.sum().backward()
    assert channel.grad.isfinite().all() and channel.grad.abs().min() > 0


@pytest.mark.filterwarnings("ignore:This policy also designs")
def test_what_torch_cannot_give_is_refused_in_plain_words(policy):
    with pytest.raises(InputError, match="has no gradient"):
        load_policy(SMALL)(torch.ones(1, 1, requires_grad=True), 5.0)
    with pytest.raises(InputError, match="cannot run under vmap"):
        torch.vmap(lambda channel: policy(channel, 5.0, phase_bits=3).combiner)(CHANNELS)


def test_drawing_and_seeding_leave_every_generator_as_it_was(monkeypatch):
    """Sionna seeds each GPU's generator, so a stand-in for one is seeded along with the CPU's."""
    from sionna.phy import config

    gpu, reset = torch.Generator(), type(config)._reset_rngs
    monkeypatch.setattr(type(config), "_reset_rngs", lambda own: (reset(own), gpu.manual_seed(1)))
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "get_rng_state", lambda device: gpu.get_state())
    monkeypatch.setattr(torch.cuda, "set_rng_state", lambda state, device: gpu.set_state(state))
    monkeypatch.setattr(torch.cuda, "manual_seed_all", gpu.manual_seed)
    before = torch.get_rng_state(), gpu.get_state()
    (channel,) = draw_channels("umi", receive_antennas=4, transmit_antennas=1, draws=1)
    load_policy("pretrained")
    adapt(SimulatedTestbed(channel), channel, 5, method="reinforce", frames=80, check_uses=0)
    torch.testing.assert_close((torch.get_rng_state(), gpu.get_state()), before)
