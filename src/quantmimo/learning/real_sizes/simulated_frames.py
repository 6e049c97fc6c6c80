"""Frames of pilots in training, through the `hidden` truth of simulated links."""

import numpy as np
import torch

from quantmimo.learning.real_sizes.listening import listener_for
from quantmimo.learning.real_sizes.loop_layout import LoopLayout
from quantmimo.learning.real_sizes.user_layout import delivered
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.impairments import Impairment
from quantmimo.link.link import Link
from quantmimo.link.links import Links
from quantmimo.link.medium import Channel, Noise
from quantmimo.link.sampling import Sampling, seeded_generator
from quantmimo.link.transmitter import Transmitter


class SimulatedFrames:
    """One adaptation of each link. A call gives the states after one more frame."""

    def __init__(
        self,
        layout: LoopLayout,
        links: Links,
        budget: tuple[int, int],
        impairment: Impairment | None,
        rng: np.random.Generator,
    ) -> None:
        """`budget` is the frames, and the uses in each."""
        assert links.hidden is not None
        self.layout, self.links, self.impairment = layout, links, impairment
        start = torch.tensor(layout.start(), dtype=torch.float32).expand(len(links), 1, -1)
        self.interferers = Channel(start.new_tensor(links.hidden.interferers)[:, None], links.band)
        uplink, (frames, self.pilots) = layout.uplink(links, start), budget
        # In place of calibration: the noise that the first beams really hear.
        rows = delivered(layout.receivers(start, uplink), links, start[..., -1])[0]
        leaks = self.interferers.behind(rows).signal_root().square().sum(dim=-1).mean(dim=(1, 2))
        self.listener = listener_for(layout)(layout, uplink, 1 + leaks.numpy(), frames, rng)
        self.generator = seeded_generator(rng)

    @torch.no_grad()
    def __call__(self, states: np.ndarray) -> np.ndarray:
        links, band, now = self.links, self.links.band, torch.tensor(states, dtype=torch.float32)
        probes = self.listener.probes(now, self.pilots)
        rows, thresholds, paths = delivered(probes, links, now[..., self.layout.observed_size - 1])
        transmitter, batch = Transmitter.pam(self.layout.qam.sides * 2, now), rows.shape[:2]
        level, adcs = now.new_tensor(links.antenna_rms)[:, None], AdcBank(thresholds)
        medium = Channel(paths, band), rows, adcs, Noise(interferers=self.interferers)
        link = Link(transmitter, *medium, self.impairment, level)
        uses = self.pilots // batch[1] // band.subcarriers * band.used
        sent = transmitter.draw(uses, self.generator, batch, even=True)
        outputs = adcs.outputs(link.send(sent, Sampling(self.generator, batch)))
        return self.listener.observed(now, probes, transmitter.signal(sent), outputs).numpy()
