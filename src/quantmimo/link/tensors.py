"""Between a user's tensors, which are complex where the link is, and the link's real form."""

import math
from contextlib import AbstractContextManager, nullcontext
from numbers import Real

import torch
from torch import Tensor

from quantmimo.errors import InputError
from quantmimo.link.channels import require_snr


def is_transformed() -> bool:
    """Whether `vmap` or `torch.func.grad` is at work, under which NumPy cannot read a tensor."""
    return torch._C._are_functorch_transforms_active()


def without_autocast(device: torch.device) -> AbstractContextManager[object]:
    """Half precision cannot resolve a null, or place an input between close thresholds."""
    is_available = torch.amp.is_autocast_available(device.type)
    return torch.autocast(device.type, enabled=False) if is_available else nullcontext()


def require_link(channel: Tensor, snr_db: float | Tensor) -> None:
    if channel.ndim < 2 or not channel.numel():
        raise InputError(f"The channel must be [..., n_r, users], not {list(channel.shape)}.")
    if not (channel.is_meta or is_transformed() or channel.isfinite().all()):
        raise InputError("Every entry of the channel must be finite.")
    if isinstance(snr_db, Real):
        require_snr(float(snr_db))


def real_channel(channel: Tensor, snr_db: float | Tensor, is_complex: bool) -> Tensor:
    """[..., n_r, n_t] in real form, from streams of unit power that share P_T evenly."""
    real, imaginary = _parts(channel)
    if is_complex:
        halves = torch.cat([real, -imaginary], dim=-1), torch.cat([imaginary, real], dim=-1)
        real = math.sqrt(2) * torch.cat(halves, dim=-2)
    snr_db = torch.as_tensor(snr_db, dtype=real.dtype, device=real.device)
    return real * (10 ** (snr_db / 20) / math.sqrt(real.shape[-1]))[..., None, None]


def real_signal(received: Tensor, is_complex: bool) -> Tensor:
    """From y [..., uses, n_r] to sqrt(2) [Re y; Im y], [..., 2 n_r, uses]."""
    real, imaginary = _parts(received)
    return (math.sqrt(2) * torch.cat([real, imaginary], dim=-1) if is_complex else real).mT


def real_combiner(combiner: Tensor, is_complex: bool) -> Tensor:
    """[Re c, -Im c] / sqrt(2), which gives Re(c . y) on a signal in real form."""
    real, imaginary = _parts(combiner)
    return torch.cat([real, -imaginary], dim=-1) / math.sqrt(2) if is_complex else real


def complex_combiner(combiner: Tensor) -> Tensor:
    """The inverse of `real_combiner`."""
    real, imaginary = combiner.chunk(2, dim=-1)
    return math.sqrt(2) * torch.complex(real, -imaginary)


def _parts(values: Tensor) -> tuple[Tensor, Tensor]:
    """In single precision at least."""
    if values.is_complex():
        values = values.to(torch.promote_types(values.dtype, torch.complex64))
        return values.real, values.imag
    if values.dtype not in (torch.float32, torch.float64):
        values = values.float()
    return values, torch.zeros_like(values)
