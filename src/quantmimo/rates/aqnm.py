"""The additive quantisation noise model: the field's usual approximation, and never our rate."""

import numpy as np

from quantmimo.link.design import Design
from quantmimo.link.hardware.thresholds import Thresholds
from quantmimo.link.modes import unit_rows


def aqnm_bits(design: Design, thresholds: Thresholds) -> float:
    """For the design's combiner V and a Gaussian input of its covariance K.

    With the quantiser's distortion rho and S = V H K H^T V^T, the noise is
    N = V V^T + rho / (1 - rho) diag(S + V V^T), and the rate log2 det(I + N^-1 S) / 2.
    """
    rho = np.array(
        [thresholds.quantiser(n).distortion for n in thresholds.levels(design.adcs).tolist()]
    )
    if design.grid.is_wide:  # The same on each subcarrier, with the power of a time sample.
        from quantmimo.rates.gaussian_input import spectra_of  # Imports torch, which is slow.

        spectra = spectra_of(design)
        floor = spectra.noise + spectra.white_distortion(spectra.powers.new_tensor(rho))
        return float(spectra.nats(floor) / np.log(2))
    design = design.whitened()
    rows, _ = unit_rows(design.combiner)
    centred = [
        np.sqrt(s.probabilities)[:, None] * (s.constellation - s.mean) for s in design.inputs
    ]
    spread = np.asarray(np.linalg.qr(np.vstack(centred), mode="r"))
    signal = rows @ design.channel @ spread.T
    noise = rows @ rows.T + np.diag(rho / (1 - rho) * (1 + np.sum(signal**2, axis=1)))
    gain = np.eye(len(spread)) + signal.T @ np.linalg.solve(noise, signal)
    return float(np.linalg.slogdet(gain)[1] / (2 * np.log(2)))
