"""From a vector in mode coordinates to the antenna-level design that the hardware allows.

A *vector* is a state followed by a logit per point. The map is differentiable and every vector
gives a valid design, so searches and policies meet the constraints without knowing of them.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from quantmimo.designers.search.layout import Layout
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.channels import power_budget
from quantmimo.link.design import Design
from quantmimo.link.link import Link, LinkAt
from quantmimo.link.links import Links
from quantmimo.link.medium import Channel
from quantmimo.link.modes import received_spread
from quantmimo.link.receivers import built_receiver
from quantmimo.link.transmitter import Transmitter


class Projected(NamedTuple):
    """Leading axes are [links, candidates]."""

    combiner: Tensor  # [..., n_q, n_r], with unit rows
    thresholds: Tensor  # [..., n_q, levels - 1], for unit noise
    constellation: Tensor  # [..., points, n_t], in units of sqrt(P_T)
    log_probabilities: Tensor  # [..., points]


def project(layout: Layout, vectors: Tensor, links: Links) -> Projected:
    def per_link(array: np.ndarray) -> Tensor:
        return torch.tensor(array[:, None]).to(vectors)

    hardware = layout.hardware
    (rows, thresholds, points) = layout.split(vectors)
    receive, gains = per_link(links.receive), links.gains[:, None]
    rows = (rows / per_link(received_spread(gains))) @ receive.mT
    receiver = built_receiver(hardware, rows, thresholds, receive * per_link(gains))
    logs = vectors[..., layout.size :].log_softmax(dim=-1)
    sent = hardware.input.project(points @ per_link(links.transmit).mT, logs)
    return Projected(*receiver, *sent)


def link_of(projected: Projected, links: Links, responses: np.ndarray) -> Link:
    """On the antennas, over the axes [links, candidates, draws of the channel]."""
    combiner, thresholds, points, logs = (each[:, :, None] for each in projected)
    paths = links.receive[:, None] @ responses @ links.transmit.mT[:, None]
    return Link(
        Transmitter.listed(points, logs),
        Channel(combiner.new_tensor(paths[:, None])),
        combiner,
        AdcBank(thresholds),
        antenna_rms=combiner.new_tensor(links.antenna_rms[:, None, None]),
    )


def links_at(layout: Layout, links: Links, draws: int) -> LinkAt:
    """The parameterisation by modes, over so many fresh draws of any CSI error."""
    return lambda vectors, rng: link_of(
        project(layout, vectors, links), links, links.responses(rng, draws)
    )


def projected_probabilities(layout: Layout, vectors: np.ndarray, links: Links) -> np.ndarray:
    return project(layout, torch.tensor(vectors), links).log_probabilities.exp().numpy()


def projected_design(
    layout: Layout, state: np.ndarray, probabilities: np.ndarray, link: Links, **fields: Any
) -> Design:
    vector = torch.from_numpy(np.concatenate([state, np.log(probabilities + 1e-300)]))
    combiner, thresholds, constellation, logs = (
        array[0, 0].numpy() for array in project(layout, vector[None, None], link)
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
