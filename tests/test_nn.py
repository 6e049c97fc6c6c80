"""The receiver, its rate and a trained policy as PyTorch parts."""

import doctest
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import complex_normal, qam_uplink, random_design
from torch.utils._python_dispatch import TorchDispatchMode

import quantmimo
from quantmimo import InputError, design_many, load_policy, nn, score
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.impairments import Saturation
from quantmimo.link.link import Link
from quantmimo.link.medium import Channel
from quantmimo.link.sampling import Sampling
from quantmimo.link.transmitter import Transmitter

RELEASED = Path(__file__).parent / "released/format-3"
REAL_SIZE = RELEASED / "real-size/checkpoints/last.ckpt"


def seeded():
    return torch.Generator().manual_seed(0)


def test_the_docstrings_examples_run():
    results = doctest.testmod(nn)
    assert results.attempted and not results.failed


def test_a_receiver_gives_its_designs_outputs():
    found = qam_uplink(complex_normal(0, 5, 2), 10.0, 16, 2, complex_normal(1, 3, 5))
    received = 3 * complex_normal(2, 4, 100, 5)
    inputs = np.sqrt(2) * np.concatenate([received.real, received.imag], -1) @ found.combiner.T
    outputs = nn.Receiver.from_design(found, torch.float64)(torch.tensor(received))
    assert outputs.dtype == torch.float64
    np.testing.assert_array_equal(outputs.detach(), (inputs[..., None] >= found.thresholds).sum(-1))
    real = random_design(0, levels=3)
    outputs = nn.Receiver.from_design(real)(torch.tensor(received.real[0, :, :2]).float())
    wanted = ((received.real[0, :, :2] @ real.combiner.T)[..., None] >= real.thresholds).sum(-1)
    np.testing.assert_array_equal(outputs.detach(), wanted)


def test_the_surrogate_gradient_is_that_of_the_mean_output():
    """For y ~ N(0, 1), E[output] = sum_k Q(t_k), whose slope is minus the density at t_k."""
    thresholds = torch.tensor([[0.8, -0.3]], requires_grad=True)
    received = torch.randn((200_000, 1), generator=seeded())
    nn.Receiver(torch.ones(1, 1), 1 * thresholds)(received).mean().backward()
    density = torch.distributions.Normal(0, 1).log_prob(thresholds.detach()).exp()
    np.testing.assert_allclose(-thresholds.grad, density, rtol=0.06)


@pytest.mark.parametrize("snr_db", [-5.0, 5.0, 15.0])
def test_the_rate_is_a_close_lower_bound_for_each_link_of_a_batch(snr_db):
    channels = complex_normal(3, 2, 8, 2)
    designs = [
        score(qam_uplink(h, snr_db, 16, 2, np.linalg.pinv(h)), samples=2**19) for h in channels
    ]
    parts = ([getattr(d, name) for d in designs] for name in ("complex_combiner", "thresholds"))
    receiver = nn.Receiver(*(torch.tensor(np.stack(each)) for each in parts))
    bits = nn.rate(torch.tensor(channels), snr_db, receiver, uses=2**14, generator=seeded())
    shortfalls = np.array([d.rate_bits for d in designs]) - bits.numpy()
    assert shortfalls.min() > -0.05 and shortfalls.max() < 0.12


def test_the_rates_gradient_by_the_snr_is_the_true_one():
    found = qam_uplink(complex_normal(4, 2, 1), 3.0, 16, 3)
    snr_db = torch.tensor(3.0, requires_grad=True)
    channel, receiver = torch.tensor(found.complex_channel), nn.Receiver.from_design(found)
    nn.rate(channel, snr_db, receiver, uses=2**16, generator=seeded()).backward()
    up, down = (score(replace(found, channel=found.channel * 10 ** (d / 20))) for d in (0.1, -0.1))
    assert snr_db.grad.item() == pytest.approx((up.rate_bits - down.rate_bits) / 0.2, rel=0.15)


def policy_channels(**placement):
    saved = torch.load(REAL_SIZE, weights_only=True)
    shape = [size // 2 for size in saved["channels"].shape[1:]]
    return torch.tensor(complex_normal(5, 2, 3, *shape)).to(**placement)


def test_a_loaded_policy_gives_the_designs_of_the_command():
    channels, policy = policy_channels(dtype=torch.complex128), load_policy(REAL_SIZE)
    snr_db = float(np.mean(policy.settings.mdp.snr_range_db))
    receiver = policy(channels, snr_db)
    unrefined = {"checkpoint": REAL_SIZE, "refine": False, "scoring": "none"}
    designs = design_many(channels[1].numpy(), snr_db, **unrefined)
    for found, combiner, cuts in zip(
        designs, receiver.combiner[1], receiver.thresholds[1], strict=True
    ):
        np.testing.assert_allclose(combiner, found.complex_combiner, atol=1e-4)
        np.testing.assert_allclose(cuts, found.thresholds, atol=1e-4)
    with pytest.warns(quantmimo.QuantmimoWarning, match="another link"):
        other = policy(channels[0, 0], snr_db, adc_count=8, adc_bits=3, input_order=64)
    assert other.thresholds.shape == (8, 7)


def test_a_small_links_policy_loads_too():
    with pytest.warns(quantmimo.QuantmimoWarning, match="also designs the input"):
        policy = load_policy(RELEASED / "finished/checkpoints/last.ckpt")
    receiver = policy(torch.ones(2, 1, 1), 10.0)
    assert receiver(torch.tensor([[-99.0], [99.0]])).diff(dim=1).abs().min() == 1
    with pytest.raises(InputError, match="only its own hardware"):
        policy(torch.ones(1, 1), 10.0, adc_bits=3)


class Precisions(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.seen = set()

    def __torch_dispatch__(self, function, types, arguments=(), keywords=None):
        result = function(*arguments, **keywords or {})
        results = result if isinstance(result, tuple | list) else [result]
        self.seen |= {each.dtype for each in results if isinstance(each, torch.Tensor)}
        return result


@pytest.mark.parametrize("device", ["meta", "cpu"])
def test_everything_follows_the_device_in_single_precision(device):
    channels, policy = policy_channels(dtype=torch.complex64, device=device), load_policy(REAL_SIZE)
    with Precisions() as precisions:
        receiver = policy(channels, torch.zeros(3, device=device))
        receiver.thresholds.requires_grad_()
        outputs = receiver(channels.mT)
        bits = nn.rate(channels, 0.0, receiver, uses=128)
        (outputs.sum() + bits.sum()).backward()
        square = torch.eye(2, device=device)
        link = Link(
            Transmitter.pam([4, 4], square), Channel(square), square, AdcBank(square[:, :1])
        )
        impaired = replace(link, impairment=Saturation(1.0), antenna_rms=1 + square[0])
        sent = link.transmitter.draw(8, seeded())
        inputs = [each.send(sent, Sampling(seeded())) for each in (link, impaired)]
    assert bits.shape == (2, 3)
    results = (outputs, bits, receiver.thresholds.grad, *inputs)
    assert {(each.device.type, each.dtype) for each in results} == {(device, torch.float32)}
    assert torch.float32 in precisions.seen
    assert not precisions.seen & {torch.float64, torch.complex128}


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda r: nn.Receiver(torch.ones(3, 2), torch.ones(2, 1)), "takes a combiner"),
        (lambda r: r(torch.ones(5, 3)), "has 2 antennas, and was given 3"),
        (lambda r: nn.rate(torch.ones(2), 0, r), "must be"),
        (lambda r: nn.rate(torch.ones(2, 1) + 0j, 0, r, input_order=8), "no square"),
        (lambda r: nn.rate(torch.full((2, 1), torch.nan), 0, r), "finite"),
    ],
)
def test_bad_input_is_refused(call, reason):
    with pytest.raises(InputError, match=reason):
        call(nn.Receiver(torch.eye(2), torch.zeros(2, 1)))
