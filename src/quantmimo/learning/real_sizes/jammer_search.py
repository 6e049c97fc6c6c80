"""Where interference comes from, told by how the chains' residuals correlate under many beams.

Under the weights w, chain c hears the interferers through w U_c. The chains' U_c are one matrix J
but for their shifters' faults. So a probe's covariance is S = A A^H + D, where A has the rows w U_c
and D is noise. The fit moves each probe's A to 2 C (C + S)^-1 A for its measured covariance C,
which is A itself if C = S. Ridge regression then finds the U_c that are nearest to all of those.
"""

import torch
from torch import Tensor

from quantmimo.link.arrays import squared

FAULT_SHARE = 0.08  # Of a direction's power: by how much a chain's own differs, under usual faults.
# The prior on J is this much wider than what has been found, or each fit would shrink the next.
PRIOR_WIDTH = 30.0
PROBE_ERROR = 0.1  # Of a probe's power: about how wrong its A is, from so few coarse outputs.
STEPS, MOMENTUM = 10, 0.8


class JammerSearch:
    """For a batch of links.

    Args:
        told: [links, antennas, directions]: J as far as it is known, over unit noise.
        guess: The same: where the fit starts, at the power that the interferers may have.
        chains: How many there are.
    """

    def __init__(self, told: Tensor, guess: Tensor, chains: int) -> None:
        self.told, self.found = told, guess[:, None].expand(-1, chains, -1, -1)
        self.probes: list[tuple[Tensor, Tensor, Tensor]] = []

    @property
    def power(self) -> Tensor:
        """[links]: the interferers', at an antenna."""
        return squared(self.found).sum(dim=-1).mean(dim=(1, 2))

    def leaks(self, weights: Tensor) -> Tensor:
        """A, [links, probes, chains, directions], for weights [links, probes, chains, antennas]."""
        return (weights.transpose(1, 2) @ self.found).transpose(1, 2)

    def learn(self, weights: Tensor, covariances: Tensor, noises: Tensor) -> None:
        """From further probes' C [links, probes, chains, chains], and the diagonals of their D."""
        self.probes.append((weights, covariances, noises))
        weights, covariances, noises = (
            torch.cat(each, 1) for each in zip(*self.probes, strict=True)
        )
        rows, unit = weights.transpose(1, 2), torch.eye(weights.shape[-1])
        errors = PROBE_ERROR * covariances.diagonal(dim1=-2, dim2=-1).real.maximum(noises)
        weighted = rows.mH / errors.mT[:, :, None]
        # Each U_c is J plus a fault, and both have Gaussian priors.
        power = (self.power + 1e-3)[:, None, None, None]
        stiffness, variance = 1 / (FAULT_SHARE * power), PRIOR_WIDTH * power
        own = torch.linalg.inv(weighted @ rows + stiffness * unit)
        pooled = (stiffness * (unit - stiffness * own)).sum(dim=1, keepdim=True)
        shared = torch.linalg.inv(pooled + unit / variance)
        regression, expected = own @ weighted, covariances + torch.diag_embed(noises)
        last = self.found
        for _ in range(STEPS):
            leaks = self.leaks(weights)
            wanted = 2 * covariances @ torch.linalg.solve(expected + leaks @ leaks.mH, leaks)
            apart = regression @ wanted.transpose(1, 2)
            evidence = (stiffness * apart).sum(dim=1, keepdim=True) + self.told[:, None] / variance
            fitted = apart + stiffness * own @ (shared @ evidence)
            self.found, last = fitted + MOMENTUM * (fitted - last), fitted
        self.found = last
