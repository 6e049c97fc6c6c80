"""The black box that a closed loop measures, and our simulated one."""

import numpy as np
from numpy.typing import ArrayLike

from quantmimo.link.band import NARROW, Used, band_of
from quantmimo.link.channels import real_form
from quantmimo.link.design import Design
from quantmimo.link.interference import covariance_root
from quantmimo.records import Record


class Testbed:
    """Hardware, or a simulator of it. A subclass gets its config's keys, and defines `measure`.

    Example:
        >>> class Cable(quantmimo.Testbed):
        ...     def measure(self, combiner, thresholds, symbols, rng):
        ...         inputs = (symbols @ combiner.T).real + rng.normal(0, 1, (len(symbols), 2))
        ...         return (inputs[..., None] >= thresholds).sum(axis=-1)
        >>> quantmimo.adapt(Cable(), [[1.0]], 20, method="cancelling", frames=4).rate_bits > 3
        True
    """

    __test__ = False  # For pytest, which goes by the name.

    def measure(
        self,
        combiner: np.ndarray,
        thresholds: np.ndarray,
        symbols: np.ndarray,
        rng: np.random.Generator,
    ) -> ArrayLike:
        """Send the symbols, and read the ADCs. Ideally ADC i gets Re(combiner[i] . (H x + n)).

        Args:
            combiner: The commanded weights [n_q, n_r], complex, for n ~ CN(0, I).
            thresholds: [n_q, levels - 1], ascending.
            symbols: x, [uses, n_t], complex, at the power of `snr_db`. On a wide band they are
                [OFDM symbols, used, n_t], in the order of the estimate's subcarriers.
            rng: For a simulator's noise.

        Returns:
            [uses, n_q]: how many of its thresholds are at or below each ADC's input. On a wide
            band [OFDM symbols, subcarriers, n_q], for the time samples of a unitary inverse FFT.
        """
        raise NotImplementedError(
            "a Testbed must define measure(combiner, thresholds, symbols, rng)"
        )


class SimulatedTestbed(Testbed):
    """The one link, behind the same black box.

    Args:
        channel: The true H, [n_r, n_t], complex; or on a wide band [used, n_r, n_t].
        faults: [chains, n_r] or [n_q, n_r]: each commanded weight is multiplied by its own.
        impairment: The config of an impairment such as saturation, or None.
        interferers: J [n_r, count], or its response: y = H x + J s + n, for a Gaussian s.
        subcarriers, used, null_dc: For a wide band, as in `design`.

    Example:
        >>> bench, rng = quantmimo.SimulatedTestbed([[1j]]), np.random.default_rng(0)
        >>> signs = np.array([[1], [-1j]]), np.zeros((2, 1))
        >>> bench.measure(*signs, np.array([[9 + 9j]]), rng).tolist()
        [[0, 1]]
    """

    def __init__(
        self,
        channel: ArrayLike,
        faults: ArrayLike | None = None,
        impairment: Record | None = None,
        interferers: ArrayLike | None = None,
        subcarriers: int | None = None,
        used: Used | None = None,
        null_dc: bool = False,
    ) -> None:
        self.band = band_of(subcarriers, used, null_dc) or NARROW
        self.channel, self.impairment = real_form(self._columns(channel)), impairment
        self.faults = np.ones((1, 1)) if faults is None else np.asarray(faults)
        self.root = self.channel[:, :0]
        if interferers is not None:
            self.root = covariance_root(self._columns(interferers))

    def _columns(self, given: ArrayLike) -> np.ndarray:
        """A matrix is flat over the band."""
        array = np.asarray(given, complex)
        if array.ndim == 2:
            return np.tile(array, self.band.used)
        is_used = len(array) == self.band.used
        return self.band.columns(array if is_used else self.band.of_carriers(array, "centred"))

    def measure(
        self,
        combiner: np.ndarray,
        thresholds: np.ndarray,
        symbols: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        import torch  # It is slow to import, and a user's own testbed may do without.

        from quantmimo.link.link import Link
        from quantmimo.link.sampling import Sampling, seeded_generator

        delivered = combiner * self.faults.repeat(len(combiner) // len(self.faults), axis=0)
        sent = symbols.reshape(-1, symbols.shape[-1]).T * self.band.share**0.5
        snr_db = 10 * np.log10(np.mean(np.sum(np.abs(sent) ** 2, axis=0)))
        transmitted = np.vstack([sent.real, sent.imag])
        rows = np.hstack([delivered.real, -delivered.imag]) / np.sqrt(2)
        given = snr_db, self.channel, rows, thresholds, transmitted.T[:1], np.ones(1)
        design = Design(*given, impairment=self.impairment, interferers=self.root, band=self.band)
        link = Link.of(design, design.inputs)
        inputs = link.receive(torch.tensor(transmitted), Sampling(seeded_generator(rng)))
        outputs = link.adcs.outputs(inputs[..., 0]).numpy().T
        return outputs.reshape(len(symbols), -1, len(rows)) if symbols.ndim == 3 else outputs
