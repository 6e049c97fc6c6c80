"""A frame of pilots in training, through the `hidden` truth of simulated links."""

import numpy as np
import torch

from quantmimo.learning.real_sizes.loop_layout import LoopLayout
from quantmimo.learning.real_sizes.user_layout import Uplink, delivered
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.impairments import Impairment
from quantmimo.link.link import Link
from quantmimo.link.links import Links
from quantmimo.link.medium import Channel, Noise
from quantmimo.link.sampling import Sampling, seeded_generator
from quantmimo.link.transmitter import Transmitter


@torch.no_grad()
def after_a_frame(
    layout: LoopLayout,
    states: np.ndarray,
    links: Links,
    uplink: Uplink | None,
    pilots: int,
    impairment: Impairment | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """The states, with what their receivers have measured. The links' `uplink` spares work."""
    now = torch.tensor(states, dtype=torch.float32)
    if uplink is None or not uplink.paths.is_cpu:
        uplink = layout.uplink(links, now)
    commanded = layout.receivers(now, uplink)
    rows, thresholds, paths = delivered(commanded, links, now[..., -1])
    transmitter = Transmitter.pam([layout.qam.side] * paths.shape[-1], now)
    level = now.new_tensor(links.antenna_rms)[:, None]
    adcs, generator, batch = AdcBank(thresholds), seeded_generator(rng), now.shape[:2]
    assert links.hidden is not None
    noise = Noise(interferers=Channel(now.new_tensor(links.hidden.interferers)[:, None]))
    link = Link(transmitter, Channel(paths), rows, adcs, noise, impairment, level)
    sent = transmitter.draw(pilots, generator, batch, even=True)
    outputs = adcs.outputs(link.send(sent, Sampling(generator, batch)))
    return layout.observed(now, uplink, commanded, transmitter.signal(sent), outputs).numpy()
