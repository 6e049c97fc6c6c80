"""The one ascent in torch: Adam on any differentiable rate, over any parameterisation."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from quantmimo.designers.search.objective import Slope
from quantmimo.designers.search.optimisers import adam
from quantmimo.link.impairments import Impairment
from quantmimo.link.link import Link, LinkAt
from quantmimo.rates.differentiable import RateOf, however_differentiable
from quantmimo.runtime.compiled import map_chunks


@dataclass(frozen=True)
class Landscape:
    """The rate as a function of vectors [..., candidates, size]. All share their random numbers.

    Attributes:
        link_at: The link that a vector stands for.
        rate_of: Its nats. Any axes after the candidates' are draws, and are averaged.
        impairment: Of the hardware, or None.
        dtype: Single precision is quicker, but the exact kernels need double.
        at_once: How many candidates the memory holds. By default all.
    """

    link_at: LinkAt
    rate_of: RateOf
    impairment: Impairment | None = None
    dtype: torch.dtype = torch.float32
    at_once: int | None = None

    def slope(self, vectors: np.ndarray, seed: int, noise_floor: float = 0.0) -> Slope:
        """The noise's amplitude is raised to at least `noise_floor` times the signal's."""

        def on(chunk: slice) -> tuple[Tensor, ...]:
            @torch.enable_grad()
            def slope_with(impairment: Impairment | None) -> tuple[Tensor, ...]:
                leaves = torch.tensor(vectors[..., chunk, :], dtype=self.dtype, requires_grad=True)
                rng = np.random.default_rng(seed)
                link = replace(self.link_at(leaves, rng), impairment=impairment)
                if noise_floor and impairment is None:
                    link = _noisier(link.behind_combiner, noise_floor)
                nats = self.rate_of(link, rng).reshape(*leaves.shape[:-1], -1).mean(dim=-1)
                # Signs at zero can leave the rate with no entry to depend on.
                (gradient,) = torch.autograd.grad(nats.sum() + 0 * leaves.sum(), leaves)
                return nats.detach()[..., None], gradient.nan_to_num()

            return however_differentiable(slope_with, self.impairment)

        count = vectors.shape[-2]
        chunks = map_chunks(on, count, count if self.at_once is None else self.at_once)
        nats, gradient = (torch.cat(a, dim=-2).double().numpy() for a in zip(*chunks, strict=True))
        return Slope(nats[..., 0] / math.log(2), gradient / math.log(2), gradient)

    def climb(
        self,
        vectors: np.ndarray,
        steps: int,
        step_size: float,
        rng: np.random.Generator,
        annealing: float = 0.0,
        state_size: int | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The last vectors, and their mean rates in the last steps.

        Gradients vanish at high SNR, so the noise can be annealed: its floor starts at `annealing`,
        and is gone in the last quarter. Entries after `state_size` are logits, as in `adam`.
        """
        floors = iter(np.linspace(annealing, -annealing / 3, steps).clip(0).tolist())

        def slope_at(now: np.ndarray) -> Slope:
            return self.slope(now, int(rng.integers(2**62)), next(floors))

        return adam(slope_at, vectors, steps, state_size or vectors.shape[-1], step_size)


def _noisier(link: Link, floor: float) -> Link:
    """A link behind its combiner, with noise of at least `floor` times its signal's amplitude."""
    assert link.noise.root is not None
    with torch.no_grad():
        powers = link.channel(link.transmitter.covariance_root()).square().sum(-1, keepdim=True)
        factor = (floor * powers.mean(dim=-2, keepdim=True).sqrt()).clamp(min=1)
    return replace(link, noise=replace(link.noise, root=factor * link.noise.root))
