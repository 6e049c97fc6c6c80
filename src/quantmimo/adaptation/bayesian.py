"""The model-based rival: after each frame the likeliest channel and faults, and then ascent.

Its model is the simulated link's own: Gaussian errors on the estimate, a log-normal fault on each
weight, and the exact probability of each ADC's cell in unit noise.
"""

from collections import deque
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from quantmimo.adaptation.bench import Bench, Setting
from quantmimo.adaptation.tuners import Tuner
from quantmimo.designers.ascent import Ascent, Stage
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.channels import nearest_complex, power_budget, real_form
from quantmimo.link.gaussian_cells import masses
from quantmimo.link.miscalibration import Miscalibration, faulted
from quantmimo.link.problem import Problem
from quantmimo.link.tensors import real_channel
from quantmimo.link.transmitter import pam_levels

KEPT_FRAMES, ITERATIONS = 32, 30
OUTLIER_CHANCE = 1e-5  # Added to each cell's, so that what the model lacks cannot break it.
KEPT_INFORMATION = 0.4  # Roughly, what coarse ADCs leave of a pilot's.
FIRST_STAGE, LATER_STAGE = Stage(1, 40, 256, 0.5), Stage(1, 24, 256, 0.25)


class Bayesian(Tuner):
    def __init__(
        self,
        link: Problem,
        bench: Bench,
        pilots: int,
        rng: np.random.Generator,
        expected: Miscalibration,
    ) -> None:
        super().__init__(link, bench, pilots, rng)
        self.expected, self.setting = expected, super().best()
        estimate = nearest_complex(link.channel)
        errors = link.knowledge.variances(link.channel)[:, : estimate.shape[1]]
        shrink = link.knowledge.shrinkage(link.channel)[:, : estimate.shape[1]]
        self.prior, self.variances = torch.tensor(shrink * estimate), torch.tensor(shrink * errors)
        shapes = estimate.shape, (self.layout.chains, len(estimate))
        self.unknowns = [torch.zeros(2, *each, dtype=torch.float64) for each in shapes]
        self.frames: deque[tuple[Tensor, ...]] = deque(maxlen=KEPT_FRAMES)
        self.drifted = 0.0  # The variance that drift has added to each entry, so far.

    def best(self) -> Setting:
        return self.setting

    def drift(self, variance: float) -> None:
        self.drifted += variance

    def step(self) -> None:
        sent = self.fresh_pilots()
        outputs = self.bench.measure(self.setting, sent)
        edges = AdcBank(self.setting.thresholds).edges(outputs, 1e4)
        symbols = pam_levels(self.layout.qam.side)[sent]
        frame = self.bench.rounded(self.setting).combiner, symbols, *edges, np.array(self.drifted)
        self.frames.append(tuple(map(torch.tensor, frame)))
        channel, faults = (each.numpy() for each in self._likeliest())
        believed = replace(
            self.link.trusted(), channels=real_form(channel)[None], faults=faults[None]
        )
        start = believed.qam_designs(self.setting.combiner[None], self.setting.thresholds[None])
        stage = FIRST_STAGE if len(self.frames) == 1 else LATER_STAGE
        (found,) = Ascent().climb(believed, [start], [stage], self.rng)
        self.setting = Setting(found.combiner, found.thresholds)

    def _model(self) -> tuple[Tensor, Tensor]:
        """The channel and the faults [n_q, antennas], from unknowns that are standard normal."""
        errors, logs = self.unknowns
        channel = self.prior + ((self.variances + self.drifted) / 2).sqrt() * torch.complex(*errors)
        gains, phases = self.expected.log_spreads
        return channel, torch.complex(gains * logs[0], phases * logs[1]).exp().repeat_interleave(
            2, 0
        )

    @torch.enable_grad()
    def _likeliest(self) -> tuple[Tensor, Tensor]:
        """Maximises sum ln P(cell) - |unknowns|^2 / 2. Under drift an older frame counts less."""
        rows, symbols, low, high, drifted = map(torch.stack, zip(*self.frames, strict=True))
        power = float(power_budget(self.link.snr_db)) / self.layout.qam.users
        staleness = KEPT_INFORMATION * self.pilots * power * (self.drifted - drifted)
        weights = 1 / (1 + staleness * len(self.frames) ** 0.5)
        optimizer = torch.optim.LBFGS(
            [each.requires_grad_() for each in self.unknowns],
            max_iter=ITERATIONS,
            line_search_fn="strong_wolfe",
        )

        def loss() -> Tensor:
            optimizer.zero_grad()
            channel, faults = self._model()
            delivered = faulted(rows, faults)
            means = delivered @ real_channel(channel, self.link.snr_db, True) @ symbols
            noise = delivered.norm(dim=-1, keepdim=True)
            chances = masses((low - means) / noise, (high - means) / noise) + OUTLIER_CHANCE
            total = -weights @ chances.log().sum(dim=(1, 2))
            total = total + sum(each.square().sum() for each in self.unknowns) / 2
            total.backward()
            return total.detach()

        optimizer.step(loss)
        self.unknowns = [each.detach() for each in self.unknowns]
        return self._model()
