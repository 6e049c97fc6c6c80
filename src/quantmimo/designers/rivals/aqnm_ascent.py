"""Ascent of the rate under the additive quantisation noise model, with Gaussian inputs."""

from functools import partial

import numpy as np

from quantmimo.designers.rivals.array import Array
from quantmimo.designers.rivals.equalisers import nulling
from quantmimo.designers.rivals.phase_ascent import climbed
from quantmimo.designers.rivals.starts import scattered
from quantmimo.link.arrays import adjoint, squared


def aqnm_ascent(array: Array) -> np.ndarray:
    """Weights [links, chains, antennas], from those of `nulling`."""
    spectrum, starts = array.spectrum, scattered(array, nulling(array))
    links = zip(spectrum.users, spectrum.interferers, starts, strict=True)
    known = array.distortions, spectrum.share
    return np.stack([climbed(partial(aqnm_nats, *known, *link), start) for *link, start in links])


def aqnm_nats(
    distortions: np.ndarray,
    share: float,
    users: np.ndarray,
    interferers: np.ndarray,
    weights: np.ndarray,
) -> tuple[float, np.ndarray]:
    """The mean over the subcarriers of ln det(W R W^H + D) - ln det(W C W^H + D), and its slope.

    Here C = I + J J^H and R = C + G G^H. D is diagonal: rho / (1 - rho) times each chain's power in
    a time sample, for the chains' `distortions` rho.
    """
    arriving = np.concatenate([users, interferers], axis=-1)
    heard, leaks = weights @ arriving, weights @ interferers
    ratios = distortions / (1 - distortions)
    powers = squared(weights).sum(axis=1) + share * squared(heard).sum(axis=2).mean(axis=0)
    floor = weights @ adjoint(weights) + np.diag(ratios * powers)
    total, noise = (floor + each @ adjoint(each) for each in (heard, leaks))
    nats = np.linalg.slogdet(total)[1] - np.linalg.slogdet(noise)[1]
    by_total, by_noise = np.linalg.inv(total), np.linalg.inv(noise)
    by_floor = (by_total - by_noise).mean(axis=0)
    by_power = (ratios * by_floor.diagonal().real)[:, None]
    slope = (by_total @ heard + share * by_power * heard) @ adjoint(arriving)
    slope = (slope - by_noise @ leaks @ adjoint(interferers)).mean(axis=0)
    return float(nats.mean()), slope + by_floor @ weights + by_power * weights
