"""The MDP of the closed loop. Each step is a frame of pilots, through simulated faults."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from quantmimo.config.settings import InferenceSettings
from quantmimo.estimators.interface import Estimator
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.design import Design
from quantmimo.link.impairments import Impairment
from quantmimo.link.link import Link
from quantmimo.link.links import Links
from quantmimo.link.loop_layout import LoopLayout
from quantmimo.link.medium import Channel
from quantmimo.link.sampling import Sampling, seeded_generator
from quantmimo.link.transmitter import Transmitter
from quantmimo.link.user_layout import UserSolution, delivered
from quantmimo.rl.policy import Policy
from quantmimo.rl.user_mdp import UserMdp


@dataclass(frozen=True)
class LoopMdp(UserMdp):
    """Its links carry a `hidden` truth, which only the simulation and the reward read."""

    layout: LoopLayout
    frames: int
    pilots: int
    impairment: Impairment | None
    measures = True

    @property
    def width(self) -> int:
        return self.layout.observed_size

    @torch.no_grad()
    def observed(
        self, states: np.ndarray, links: Links, context: object, rng: np.random.Generator
    ) -> np.ndarray:
        layout, now = self.layout, torch.tensor(states, dtype=torch.float32)
        uplink = getattr(context, "uplink", None)
        if uplink is None or not uplink.paths.is_cpu:
            uplink = layout.uplink(links, now)
        commanded = layout.receivers(now, uplink)
        rows, thresholds, paths = delivered(commanded, links, now[..., -1])
        transmitter = Transmitter.pam(paths.shape[-1], layout.qam.side, now)
        level = now.new_tensor(links.antenna_rms)[:, None]
        adcs, generator, batch = AdcBank(thresholds), seeded_generator(rng), now.shape[:2]
        link = Link(
            transmitter, Channel(paths), rows, adcs, impairment=self.impairment, antenna_rms=level
        )
        sent = transmitter.draw(self.pilots, generator, batch, even=True)
        outputs = adcs.outputs(link.send(sent, Sampling(generator, batch)))
        return layout.observed(now, uplink, commanded, transmitter.signal(sent), outputs).numpy()

    def infer(
        self,
        policy: Policy | None,
        estimator: Estimator,
        starts: np.ndarray,
        links: Links,
        rng: np.random.Generator,
        limits: InferenceSettings,
        previous: Sequence[Design],
    ) -> UserSolution:
        """For validation. On a testbed the same steps are taken by `adaptation/tuners.py`."""
        states = starts
        if policy is not None:
            context = policy.context(links)
            for _ in range(self.frames):
                states = self.observed(states, links, context, rng)
                states = self.step(states, policy.act(states, context)[0])
        return UserSolution(self.layout, states[:, 0].astype(float))
