"""Linear detectors. Each user takes what the filter leaves of the rest for Gaussian noise."""

from weakref import WeakKeyDictionary

import numpy as np

from quantmimo.detection.bussgang import RIDGE
from quantmimo.detection.interface import Detected, Detector, Reception


class Linear(Detector):
    """It filters each subcarrier apart."""

    def __init__(self) -> None:
        self.filters: WeakKeyDictionary[Reception, np.ndarray] = WeakKeyDictionary()

    def filter(self, link: Reception) -> np.ndarray:
        """[subcarriers, all users' dimensions, n_q]"""
        raise NotImplementedError

    def detect(self, link: Reception, outputs: np.ndarray) -> Detected:
        if link not in self.filters:
            self.filters[link] = self.filter(link)
        weights, model, white = self.filters[link], link.linear, link.white
        estimates = model.observed(outputs) @ weights.mT
        response, covariance = weights @ model.gains, weights @ model.covariance @ weights.mT
        log_posteriors = []
        for user, points, place in zip(link.users, white.points, white.places, strict=True):
            direct, whole = response[:, place, place], covariance[:, place, place]
            ridge = RIDGE * np.linalg.trace(whole)[:, None, None] + 1e-300
            rest = whole - direct @ direct.mT + ridge * np.eye(points.shape[1])
            centres = direct @ points.T
            pulls = np.linalg.solve(rest, centres)
            energies = np.sum(centres * pulls, axis=1, keepdims=True)
            logs = estimates[..., place] @ pulls - energies / 2
            logs = logs.swapaxes(0, 1).reshape(-1, len(points))
            log_posteriors.append(logs + np.log(user.probabilities + 1e-300))
        return link.decided(log_posteriors)


class ZeroForcing(Linear):
    """The pseudo-inverse of the channel, on the ADCs' outputs as they are."""

    def filter(self, link: Reception) -> np.ndarray:
        gains = link.white.gains.reshape(link.linear.gains.shape)
        return np.linalg.pinv(gains) / np.maximum(link.linear.scales, 1e-9)


class BussgangMmse(Linear):
    """The linear MMSE filter, E[x w^T] E[w w^T]^-1."""

    def filter(self, link: Reception) -> np.ndarray:
        return np.linalg.solve(link.linear.covariance, link.linear.gains).mT
