"""From a vector in mode coordinates to the antenna-level design that the hardware allows.

A *vector* is a state followed by a logit per point. The map is differentiable and every vector
gives a valid design, so searches and policies meet the constraints without knowing of them.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from quantmimo.link.channels import power_budget
from quantmimo.link.constraints import Constraints
from quantmimo.link.design import Design
from quantmimo.link.layout import Layout
from quantmimo.link.links import Links
from quantmimo.link.modes import received_spread


class Realised(NamedTuple):
    """Leading axes are [links, candidates]."""

    combiner: Tensor  # [..., n_q, n_r], with unit rows
    thresholds: Tensor  # [..., n_q, levels - 1], for unit noise
    constellation: Tensor  # [..., points, n_t], in units of sqrt(P_T)
    log_probabilities: Tensor  # [..., points]


def realise(layout: Layout, vectors: Tensor, links: Links) -> Realised:
    def per_link(array: np.ndarray) -> Tensor:
        return torch.tensor(array[:, None]).to(vectors)

    constraints = layout.constraints
    (rows, thresholds, points) = layout.split(vectors)
    receive = per_link(links.receive)
    spread = per_link(received_spread(links.gains)[:, None])
    wanted = (rows / spread) @ receive.mT
    if constraints.receiver == "digital":
        wanted = torch.eye(layout.adcs.count).to(vectors).expand_as(wanted)
    elif constraints.receiver == "phase_shifters":
        wanted = phase_shifters(wanted[..., ::2, :], constraints.phase_bits)
    combiner = wanted / wanted.norm(dim=-1, keepdim=True)

    # A state's thresholds are in units of the ADC's input spread.
    swing = (combiner @ receive) * per_link(links.gains[:, None])
    thresholds = thresholds * (1 + (swing**2).sum(dim=-1, keepdim=True)).sqrt()
    if constraints.thresholds == "uniform":
        thresholds = _evenly_spaced(thresholds)

    log_probabilities = vectors[..., layout.size :].log_softmax(dim=-1)
    if constraints.input == "qam":
        constellation, log_probabilities = _qam(constraints, log_probabilities)
    else:
        power = (log_probabilities.exp()[..., None] * points**2).sum(dim=(-2, -1), keepdim=True)
        constellation = points * power.rsqrt() @ per_link(links.transmit).mT
    return Realised(combiner, thresholds.sort(dim=-1).values, constellation, log_probabilities)


def phase_shifters(rows: Tensor, phase_bits: int | None) -> Tensor:
    """The I and Q rows [..., 2 chains, n_r] of equal-magnitude weights with each row's phases.

    Rounding the phases passes the gradient straight through.
    """
    real, imaginary = rows.chunk(2, dim=-1)
    phases = torch.atan2(imaginary, real + 1e-12)
    if phase_bits is not None:
        step = 2 * math.pi / 2**phase_bits
        phases = (phases.detach() / step).round() * step + (phases - phases.detach())
    in_phase = torch.cat([phases.cos(), phases.sin()], dim=-1)
    quadrature = torch.cat([-phases.sin(), phases.cos()], dim=-1)
    return torch.stack([in_phase, quadrature], dim=-2).flatten(-3, -2)


def _evenly_spaced(thresholds: Tensor) -> Tensor:
    """The symmetric ladder with the same mean square."""
    count = thresholds.shape[-1]
    ladder = (torch.arange(count) - (count - 1) / 2).to(thresholds)
    size = ((thresholds**2).mean(dim=-1, keepdim=True) + 1e-12).sqrt()
    return ladder * size / ladder.square().mean().clamp(min=1e-12).sqrt()


def _qam(constraints: Constraints, log_probabilities: Tensor) -> tuple[Tensor, Tensor]:
    """Every antenna's QAM at equal power. With shaping each keeps its marginal distribution."""
    own = torch.from_numpy(constraints.qam_points()).to(log_probabilities)
    users, order = own.shape[:2]
    digits = (torch.arange(order**users) // order ** torch.arange(users).flip(0)[:, None]) % order
    is_sent = torch.nn.functional.one_hot(digits, order).to(own)  # [users, points, order]
    chances = log_probabilities.exp() if constraints.shaping else 1 + 0 * log_probabilities
    marginals = torch.einsum("...x,uxm->...um", chances, is_sent) + 1e-20
    marginals = marginals / marginals.sum(dim=-1, keepdim=True)
    scales = (users * (marginals * (own**2).sum(dim=-1)).sum(dim=-1)).rsqrt()
    constellation = torch.einsum("...u,uxt->...xt", scales, is_sent @ own)
    # Shaped antennas may have a mean, but on axes of their own, so their powers still add.
    return constellation, torch.einsum("...um,uxm->...x", marginals.log(), is_sent)


def realised_design(
    layout: Layout, state: np.ndarray, probabilities: np.ndarray, link: Links, **fields: Any
) -> Design:
    vector = torch.from_numpy(np.concatenate([state, np.log(probabilities + 1e-300)]))
    combiner, thresholds, constellation, logs = (
        array[0, 0].numpy() for array in realise(layout, vector[None, None], link)
    )
    amplitude = np.sqrt(power_budget(link.snr_db[0]))
    return Design(
        snr_db=float(link.snr_db[0]),
        combiner=combiner,
        thresholds=thresholds,
        constellation=amplitude * constellation,
        probabilities=np.exp(logs) / np.exp(logs).sum(),
        **fields,
    )
