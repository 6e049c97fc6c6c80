"""The black box that a closed loop measures, and our simulated one."""

import numpy as np
from numpy.typing import ArrayLike

from quantmimo.link.channels import real_form
from quantmimo.link.design import Design
from quantmimo.records import Record


class Testbed:
    """Hardware, or a simulator of it. A subclass gets its config's keys, and defines `measure`."""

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
            symbols: x, [uses, n_t], complex, at the power of `snr_db`.
            rng: For a simulator's noise.

        Returns:
            [uses, n_q]: how many of its thresholds are at or below each ADC's input.
        """
        raise NotImplementedError(
            "a Testbed must define measure(combiner, thresholds, symbols, rng)"
        )


class SimulatedTestbed(Testbed):
    """The one link, behind the same black box.

    Args:
        channel: The true H, [n_r, n_t], complex.
        faults: [chains, n_r] or [n_q, n_r]: each commanded weight is multiplied by its own.
        impairment: The config of an impairment such as saturation, or None.
    """

    def __init__(
        self, channel: ArrayLike, faults: ArrayLike | None = None, impairment: Record | None = None
    ) -> None:
        self.channel, self.impairment = real_form(np.asarray(channel, complex)), impairment
        self.faults = np.ones((1, 1)) if faults is None else np.asarray(faults)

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
        snr_db = 10 * np.log10(np.mean(np.sum(np.abs(symbols) ** 2, axis=1)))
        transmitted = np.vstack([symbols.real.T, symbols.imag.T])
        rows = np.hstack([delivered.real, -delivered.imag]) / np.sqrt(2)
        given = snr_db, self.channel, rows, thresholds, transmitted.T[:1], np.ones(1)
        design = Design(*given, impairment=self.impairment)
        link = Link.of(design, design.inputs)
        inputs = link.receive(torch.tensor(transmitted), Sampling(seeded_generator(rng)))
        return link.adcs.outputs(inputs[..., 0]).numpy().T
