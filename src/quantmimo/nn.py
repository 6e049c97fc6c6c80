"""The receiver and its rate as PyTorch parts, for models and training loops of your own.

Tensors are complex where the link is, and may have leading batch axes, which broadcast. Results are
on the device and in the precision of `received` or `channel`, which is single at least, also under
autocast. A NaN or an infinity in a receiver gives NaN for the entries that it reaches.
"""

import math
from collections.abc import Callable
from typing import Any, Self

import torch
from torch import Tensor, nn

from quantmimo.errors import InputError, require_whole
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.design import Design
from quantmimo.link.hardware.inputs import Qam
from quantmimo.link.link import Link
from quantmimo.link.medium import Channel
from quantmimo.link.sampling import Sampling
from quantmimo.link.tensors import (
    real_channel,
    real_combiner,
    real_signal,
    require_link,
    without_autocast,
)
from quantmimo.link.transmitter import Transmitter
from quantmimo.rates.blocks import affordable_blocks
from quantmimo.rates.chain_decoder import ChainDecoder
from quantmimo.rates.kernels.chain import TILE

__all__ = ["Receiver", "rate"]

SURROGATE_BANDWIDTH = 0.5  # Of the root mean square of each ADC's input.
WORK_PER_USE = 2400  # Of the decoder, in cell probabilities.
FITTED_PER_ADC = 16  # The least uses that it is fitted to.


class Receiver(nn.Module):
    """An analog combiner and its ADCs: output i counts the thresholds at or below Re(c_i . y).

    The outputs have a surrogate gradient, that of a ramp across each threshold. It reaches y and
    the two tensors given here. Those that are `nn.Parameter`s are this module's parameters.

    Args:
        combiner: [..., n_q, n_r], with rows c_i as in `Design.complex_combiner`.
        thresholds: [..., n_q, levels - 1], in any order.

    Example:
        >>> receiver = Receiver(torch.tensor([[1 + 0j], [-1j]]), torch.tensor([[-1.0, 1.0]] * 2))
        >>> receiver(torch.tensor([[2 + 0.5j], [-3 + 4j]])).tolist()
        [[2.0, 1.0], [0.0, 2.0]]
    """

    combiner: Tensor
    thresholds: Tensor

    def __init__(self, combiner: Any, thresholds: Any) -> None:
        super().__init__()
        for name, given in {"combiner": combiner, "thresholds": thresholds}.items():
            if isinstance(given, nn.Parameter):
                self.register_parameter(name, given)
            else:
                self.register_buffer(name, torch.as_tensor(given))
        rows, cuts = self.combiner.shape, self.thresholds.shape
        if min(len(rows), len(cuts)) < 2 or rows[-2] != cuts[-2] or not cuts[-1]:
            raise InputError(
                "A Receiver takes a combiner [..., n_q, n_r] and thresholds "
                f"[..., n_q, levels - 1], not {list(rows)} and {list(cuts)}."
            )
        if self.thresholds.is_complex():
            raise InputError("A Receiver's thresholds are real: an I/Q pair is two ADCs.")

    @classmethod
    def from_design(cls, design: Design, dtype: torch.dtype | None = None) -> Self:
        """A design's receiver on ideal hardware, for noise of unit variance.

        Args:
            design: From `quantmimo.design` or `load_designs`.
            dtype: A real type, by default torch's own.

        Returns:
            A receiver whose combiner and thresholds are trainable copies of the design's.
        """
        dtype = dtype or torch.get_default_dtype()
        rows = design.complex_combiner if design.is_complex else design.combiner
        combiner = torch.tensor(rows, dtype=dtype.to_complex() if design.is_complex else dtype)
        return cls(
            nn.Parameter(combiner), nn.Parameter(torch.tensor(design.thresholds, dtype=dtype))
        )

    def to_design(self, channel: Any, snr_db: float, input_order: int = 16) -> Design:
        """This receiver on one link, with a QAM for each user at equal power.

        Args:
            channel: H, [n_r, users], as an array or a tensor.
            snr_db: 10 log10 of the power that all the users send, over unit noise.
            input_order: Points in each user's constellation. On a real link it is a PAM.

        Returns:
            A design without a rate, ready for `quantmimo.score`.
        """
        tensors = torch.as_tensor(channel), self.combiner, self.thresholds.sort(dim=-1).values
        if any(each.ndim != 2 for each in tensors):
            raise InputError("to_design takes one channel and one receiver, without batch axes.")
        matrix, rows, cuts = (each.numpy(force=True) for each in tensors)
        if matrix.dtype.kind == "c" or rows.dtype.kind == "c":
            return Design.from_complex(snr_db, matrix, rows, cuts, input_order=input_order)
        streams = Qam(input_order).on(matrix.shape[1], False).streams(snr_db)
        return Design(snr_db, matrix, rows, cuts, streams=streams)

    def forward(self, received: Tensor) -> Tensor:
        """The ADCs' outputs.

        Args:
            received: y, [..., uses, n_r].

        Returns:
            [..., uses, n_q]: whole numbers from 0 to levels - 1, as floats.
        """
        if received.ndim == 1:
            return self.forward(received[None])[..., 0, :]
        is_complex = received.is_complex() or self.combiner.is_complex()
        signal = real_signal(received, is_complex)
        combiner, adcs = self._parts(signal, is_complex)
        with without_autocast(signal.device):
            inputs = combiner @ signal
        is_finite = inputs.isfinite() & adcs.thresholds.isfinite().all(dim=-1, keepdim=True)
        inputs, adcs = inputs.nan_to_num(0, 0, 0), AdcBank(adcs.thresholds.nan_to_num(0, 0, 0))
        outputs = adcs.outputs(inputs.detach())
        if torch.is_grad_enabled():
            inputs = inputs.expand(outputs.shape)
            powers = inputs.detach().square().mean(dim=-1, keepdim=True)
            bandwidth = SURROGATE_BANDWIDTH * powers.sqrt().clamp(min=1e-20)
            neighbours, flux = adcs.crossings(inputs, outputs, bandwidth)
            outputs = outputs + flux * (neighbours - outputs)
        return _nan_unless(is_finite, outputs.to(inputs)).mT

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """A change of dtype changes the precision alone. Torch would drop the imaginary parts."""

        def converted(tensor: Tensor) -> Tensor:
            if not tensor.is_complex():
                return fn(tensor).real
            parts = fn(torch.view_as_real(tensor.resolve_conj())).real
            parts = parts.to(torch.promote_types(parts.dtype, torch.float32))
            return torch.view_as_complex(parts.contiguous())

        return super()._apply(converted, recurse)

    def extra_repr(self) -> str:
        count, antennas = self.combiner.shape[-2:]
        return f"antennas={antennas}, adcs={count}, levels={self.thresholds.shape[-1] + 1}"

    def _parts(self, signal: Tensor, is_complex: bool) -> tuple[Tensor, AdcBank[Tensor]]:
        """In real form, to go with a real `signal` [..., n_r, any]."""
        combiner = real_combiner(self.combiner, is_complex).to(signal)
        if combiner.shape[-1] != signal.shape[-2]:
            raise InputError(
                f"This receiver has {self.combiner.shape[-1]} antennas, and was given "
                f"{signal.shape[-2] // (1 + is_complex)}."
            )
        return combiner, AdcBank(self.thresholds.to(signal).sort(dim=-1).values)


def _nan_unless(is_finite: Tensor, values: Tensor) -> Tensor:
    """Their gradient is NaN too, which is how a gradient scaler learns of an overflow."""
    return values * torch.where(is_finite, 1.0, math.nan).to(values)


@torch.compiler.disable(reason="quantmimo.nn.rate fits a decoder, which no graph can hold")
def rate(
    channel: Tensor,
    snr_db: float | Tensor,
    receiver: Receiver,
    input_order: int = 16,
    *,
    uses: int = 1024,
    generator: torch.Generator | None = None,
) -> Tensor:
    """A sampled estimate of a lower bound on I(X; W), with a gradient to train on.

    Each user sends an equiprobable QAM at the power P_T / users, over y = H x + CN(0, I). On a real
    link it is a PAM, and the noise N(0, I). The bound is E log2 q(X | W) / P(X), for an auxiliary
    decoder q that is fitted to other uses. One estimate can pass the true rate by its sampling
    error, so state a result with `quantmimo.score`.

    Args:
        channel: H, [..., n_r, users].
        snr_db: 10 log10 P_T: a number, or [...].
        receiver: Its tensors may have batch axes too.
        input_order: Points in each user's constellation.
        uses: How many to sample. They are rounded up to a multiple of 128.
        generator: A CPU generator for the samples, by default torch's own.

    Returns:
        [...]: bits per channel use. The gradient reaches the receiver, the channel and the SNR.

    Example:
        >>> signs = Receiver(torch.tensor([[1 + 0j], [-1j]]), torch.zeros(2, 1))
        >>> round(rate(torch.ones(1, 1) + 0j, 30.0, signs, input_order=4).item(), 2)
        2.0
    """
    channel = torch.as_tensor(channel)
    require_link(channel, snr_db)
    require_whole("uses", uses, 1, 2**24)
    is_complex = channel.is_complex() or receiver.combiner.is_complex()
    paths = real_channel(channel, snr_db, is_complex)
    require_whole("input_order", input_order, 2, 2**10)
    qam = Qam(input_order).on(paths.shape[-1], is_complex)
    for refusal in qam.objections():
        raise refusal
    rows, adcs = receiver._parts(paths, is_complex)
    norms = (rows.square().sum(dim=-1, keepdim=True) + 1e-30).sqrt()
    parts = paths, rows / norms, adcs.thresholds / norms
    total = paths.square().sum(dim=(-2, -1)) + (norms + parts[2]).sum(dim=(-2, -1))
    is_finite = total.isfinite()
    # The decoder gets harmless zeros in the place of a link that has diverged.
    paths, rows, thresholds = (each.where(is_finite[..., None, None], 0.0) for each in parts)
    with without_autocast(paths.device):
        bits = _sampled_bound(paths, rows, thresholds, qam, uses, generator)
    return bits + _nan_unless(is_finite, 0 * total)


def _sampled_bound(
    paths: Tensor,
    rows: Tensor,
    thresholds: Tensor,
    qam: Qam,
    uses: int,
    generator: torch.Generator | None,
) -> Tensor:
    """For unit `rows`, in real form."""
    # A user's I and Q are decoded one after the other.
    paths = paths.unflatten(-1, (qam.axes, qam.users)).mT.flatten(-2)
    transmitter = Transmitter.pam([qam.side] * paths.shape[-1], paths)
    link = Link(transmitter, Channel(paths), rows, AdcBank(thresholds))
    batch = torch.broadcast_shapes(paths.shape[:-2], link.adcs.thresholds.shape[:-2])
    generator = generator or torch.default_generator

    def sampled(count: int) -> tuple[Tensor, Tensor]:
        sent = transmitter.draw(-(-count // TILE) * TILE, generator, batch)
        return sent, link.send(sent, Sampling(generator, batch))

    count, cuts = thresholds.shape[-2:]
    blocks = affordable_blocks(transmitter.sizes, count, cuts + 1, WORK_PER_USE)
    decoder = ChainDecoder(link, blocks, *sampled(max(uses // 2, FITTED_PER_ADC * count)))
    return decoder.log_ratios(*sampled(uses)).mean(dim=-1) / math.log(2)
