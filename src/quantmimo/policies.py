"""A trained policy as a PyTorch module, from channels to receivers."""

import math
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from quantmimo.config.options import HARDWARE_KEYS, asked, over
from quantmimo.config.scenarios import checked_scenario
from quantmimo.errors import InputError, QuantmimoWarning
from quantmimo.learning.agent import Agent
from quantmimo.learning.real_sizes.user_layout import UserLayout
from quantmimo.learning.real_sizes.user_policy import UserContext, UserNetwork
from quantmimo.learning.training.checkpoints import Checkpoint
from quantmimo.learning.training.coverage import unmet, warn_of
from quantmimo.learning.training.setup import warn_if_untrained
from quantmimo.link.arrays import like
from quantmimo.link.band import NARROW
from quantmimo.link.channels import real_form
from quantmimo.link.hardware.thresholds import GainControl
from quantmimo.link.tensors import (
    complex_combiner,
    is_transformed,
    real_channel,
    require_link,
    without_autocast,
)
from quantmimo.nn import Receiver


def load_policy(checkpoint: str | Path) -> "TrainedPolicy":
    """Opens a checkpoint of any release, weights only.

    Args:
        checkpoint: "pretrained", or the `last.ckpt` of a training run.

    Returns:
        An `nn.Module`. `policy(channel, snr_db)` gives a `quantmimo.nn.Receiver`.

    Example:
        >>> channel = torch.tensor(quantmimo.draw_channels("uplink", draws=1)[0])
        >>> quantmimo.load_policy("pretrained")(channel, 10.0)
        Receiver(antennas=32, adcs=6, levels=4)
    """
    return TrainedPolicy(Checkpoint.load(checkpoint))


class TrainedPolicy(nn.Module):
    """Our real-size network runs on the channel's device. Any other policy runs on the CPU."""

    def __init__(self, saved: Checkpoint) -> None:
        super().__init__()
        if saved.settings.pilots is not None:
            raise InputError(f"{saved.path} is a closed loop's policy: give it to quantmimo.adapt.")
        if saved.settings.ofdm.subcarriers and saved.settings.mdp.layout:
            raise InputError(f"{saved.path} is a wideband policy: give it to quantmimo.design.")
        self.saved, self.settings = saved, saved.settings
        adcs, antennas = saved.settings.adc.build(), saved.channels.shape[1:]
        antennas = antennas[0], antennas[1] // saved.settings.ofdm.build().used
        self.hardware = saved.settings.hardware.on(adcs, antennas, saved.is_complex)
        self.network = self._agent().policy.requires_grad_(False)
        if self.hardware.input.is_shaped:
            warnings.warn(
                "This policy also designs the input, which a Receiver does not hold. "
                "quantmimo.design(..., checkpoint=...) gives both.",
                QuantmimoWarning,
                stacklevel=3,
            )

    @torch.compiler.disable(reason="a quantmimo policy builds a module, which no graph can hold")
    def forward(
        self,
        channel: Tensor,
        snr_db: float | Tensor,
        *,
        adc_count: int | None = None,
        adc_bits: int | None = None,
        adc_levels: int | None = None,
        adc_thresholds: str | None = None,
        receiver: str | None = None,
        phase_bits: int | None = None,
        connection: str | None = None,
        input_order: int | None = None,
        interferers: Tensor | None = None,
    ) -> Receiver:
        """The policy's own design, which is neither refined nor scored.

        Args:
            channel: H, [..., n_r, users], for y = H x + CN(0, I).
            snr_db: 10 log10 P_T: a number, or [...].
            adc_count, adc_bits, adc_levels, adc_thresholds: As in `quantmimo.design`.
            receiver, phase_bits, connection, input_order: Likewise. All are the checkpoint's by
                default. The real-size network takes others too, with a warning if it never met
                them. The pretrained policy has a chain for each user by default.
            interferers: J, [..., n_r, count], which adds J s for s ~ CN(0, I). At real sizes only.

        Returns:
            A receiver with those batch axes, on the channel's device and in its precision. At real
            sizes its gradient reaches the channel, the SNR and the interferers.
        """
        options = {name: value for name, value in locals().items() if name in HARDWARE_KEYS}
        channel = torch.as_tensor(channel)
        require_link(channel, snr_db)
        if isinstance(snr_db, int | float):
            warn_if_untrained(self.settings, [snr_db])
        is_complex = channel.is_complex() or self.saved.is_complex
        paths = real_channel(channel, snr_db, is_complex)
        batch, antennas = paths.shape[:-2], tuple(paths.shape[-2:])
        snrs_db = torch.as_tensor(snr_db, dtype=paths.dtype, device=paths.device).expand(batch)

        request = asked(**options)
        usual = self.settings.model_dump(include={"adc", "receiver", "input"})
        usual["adc"] |= {"count": antennas[1]} if self.saved.is_general else {}
        wanted, own = over(usual, *request), self.settings.adc.build()
        hardware, adcs = wanted.hardware, wanted.adc.build()
        if adc_count is None and not request.settings.adc.is_listed:
            adcs = replace(adcs, count=hardware.combiner.adc_count(antennas[0]) or adcs.count)
        hardware = hardware.on(adcs, antennas, is_complex)
        is_usual = (adcs, hardware) == (own, self.hardware)

        if isinstance(self.network, UserNetwork):
            layout = replace(self.network.layout, adcs=adcs, modes=min(antennas), hardware=hardware)
            layout = replace(layout, band=NARROW, has_exact_gradient=True)
            if self.settings.mixture is not None:
                warn_of(unmet(self.settings.mixture, layout, channel.shape[-2]))
            elif not is_usual or self.network.layout.band != layout.band:
                warnings.warn(
                    f"{self.saved.path} was trained for another link. Its receivers "
                    "are valid here, but may be poor.",
                    QuantmimoWarning,
                    stacklevel=1,
                )
            roots = _roots(interferers, paths, is_complex)
            flat = paths.reshape(-1, *antennas)
            is_discrete = hardware.combiner != hardware.combiner.relaxed()
            if is_transformed() and (is_discrete or len(layout.subarrays(channel.shape[-2])) > 1):
                raise InputError(
                    "Coarse phases and subarrays are chosen in NumPy, which cannot run under vmap "
                    "or torch.func.grad: give the channel batch axes, and use backward()."
                )
            with without_autocast(paths.device):
                combiner, thresholds = self._walked(layout, flat, roots, snrs_db.flatten())
        elif is_transformed() or paths.requires_grad:
            raise InputError(
                f"{self.saved.path} is a small link's policy, which picks among designs in NumPy. "
                "It has no gradient and cannot run under vmap: detach the channel, and give it "
                "batch axes."
            )
        elif is_usual and interferers is None:
            with without_autocast(torch.device("cpu")):
                found = self._on_the_cpu(channel.expand(*batch, -1, -1), snrs_db, is_complex)
            combiner, thresholds = (like(each, paths) for each in found)
        else:
            raise InputError(
                f"{self.saved.path} serves only its own hardware, without interferers."
            )
        combiner = complex_combiner(combiner) if is_complex else combiner
        return Receiver(
            *(each.reshape(*batch, *each.shape[-2:]) for each in (combiner, thresholds))
        )

    def _walked(
        self, layout: UserLayout, paths: Tensor, roots: Tensor, snrs_db: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The end of the mean path, for links [links, n_r, n_t]."""
        csi = self.settings.csi
        powers = paths.square().mean(dim=1).sum(dim=1) if csi.relative else 10 ** (snrs_db / 10)
        errors = csi.error_variance * powers
        uplink = layout.uplink_of(paths, roots, errors)
        context = UserContext(layout, uplink, errors)
        weights = {name: value.to(paths) for name, value in self.network.named_parameters()}
        states = like(layout.start(), paths).expand(len(paths), 1, -1)
        for _ in range(self.settings.walk_steps(self.settings.inference.max_steps, layout.entries)):
            mean, _ = torch.func.functional_call(self.network, weights, (states, context))
            states = layout.moved(states, mean)
        rows, thresholds = layout.receivers(states, uplink, rounded=True)
        if isinstance(layout.hardware.thresholds, GainControl):  # Gradients pass it unchanged.
            given = zip(*(each[:, 0].numpy(force=True) for each in (rows, thresholds)), strict=True)
            stepped = [layout.hardware.stepped(v, t, layout.qam.axes == 2) for v, t in given]
            thresholds = like(np.array(stepped), rows)[:, None] + (thresholds - thresholds.detach())
        return rows, thresholds

    def _on_the_cpu(self, channel: Tensor, snrs_db: Tensor, is_complex: bool) -> list[np.ndarray]:
        channel = channel.to(torch.promote_types(channel.dtype, torch.float32))
        channels = channel.numpy(force=True).reshape(-1, *channel.shape[-2:])
        snrs, agent = snrs_db.flatten().tolist(), self._agent()
        scenario = checked_scenario(
            channels.astype(complex if is_complex else float),
            snrs,
            self.hardware,
            agent.layout.adcs.count,
            agent.layout.adcs,
            knowledge=self.settings.csi.build(),
        )
        scenario = self.saved.fitted(replace(scenario, impairment=self.settings.impairment_record))
        problem = scenario.problem(real_form(scenario.pool), snrs)
        agent.policy.load_state_dict(self.network.state_dict())
        proposal = agent.design(agent.policy, problem.links, np.random.default_rng(0))
        designs = proposal.designs(problem)
        return [
            np.stack([getattr(d, name) for d in designs]) for name in ("combiner", "thresholds")
        ]

    def _agent(self) -> Agent:
        task = self.settings.task(self.saved.modes, self.hardware)
        return self.saved.restore(Agent(self.settings.learning, task))


def _roots(interferers: Tensor | None, paths: Tensor, is_complex: bool) -> Tensor:
    """[links, n_r, sources]: a root of their covariance, in the real form of `paths`."""
    if interferers is None:
        return paths.reshape(-1, *paths.shape[-2:])[..., :0]
    given = torch.as_tensor(interferers, device=paths.device)
    require_link(given, 0.0)
    roots = real_channel(given, 10 * math.log10(given.shape[-1]), is_complex).to(paths)
    try:
        roots = roots.expand(*paths.shape[:-1], -1)
    except RuntimeError as error:
        raise InputError(
            f"The interferers {list(given.shape)} need the channel's batch axes and antennas."
        ) from error
    return roots.reshape(-1, *roots.shape[-2:])
