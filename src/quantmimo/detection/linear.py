"""Linear detectors. Each user takes what the filter leaves of the rest for Gaussian noise."""

import numpy as np

from quantmimo.detection.bussgang import RIDGE, Bussgang, bussgang
from quantmimo.detection.interface import Detected, Detector, Reception


class Linear(Detector):
    def filter(self, gains: np.ndarray, model: Bussgang) -> np.ndarray:
        """[users' dimensions, n_q], for white symbols that reach the ADCs through `gains`."""
        raise NotImplementedError

    def detect(self, link: Reception, outputs: np.ndarray) -> Detected:
        gains, mean, points, places = link.white
        model = bussgang(gains @ gains.T + link.cosines, link.thresholds - mean[:, None])
        weights = self.filter(gains, model)
        estimates = model.dequantised(outputs) @ weights.T
        response = weights @ (model.gains[:, None] * gains)
        covariance = weights @ model.covariance @ weights.T
        log_posteriors = []
        for user, own, place in zip(link.users, points, places, strict=True):
            direct, whole = response[place, place], covariance[place, place]
            rest = whole - direct @ direct.T + (RIDGE * whole.trace() + 1e-300) * np.eye(len(whole))
            centres = own @ direct.T
            pulls = np.linalg.solve(rest, centres.T)
            bias = np.log(user.probabilities + 1e-300) - np.sum(centres.T * pulls, axis=0) / 2
            log_posteriors.append(estimates[:, place] @ pulls + bias)
        return link.decided(log_posteriors)


class ZeroForcing(Linear):
    """The pseudo-inverse, on the ADCs' outputs as they are: a comparator's are +-1."""

    def filter(self, gains: np.ndarray, model: Bussgang) -> np.ndarray:
        are_signs = model.values.shape[1] == 2
        scales = np.ptp(model.values, axis=1) if are_signs else model.gains
        return np.linalg.pinv(gains) / np.maximum(scales, 1e-9)


class BussgangMmse(Linear):
    """The linear MMSE filter, E[x w^T] E[w w^T]^-1."""

    def filter(self, gains: np.ndarray, model: Bussgang) -> np.ndarray:
        return np.linalg.solve(model.covariance, model.gains[:, None] * gains).T
