"""A testbed behind checks, a budget and a record. No method reaches the testbed in another way."""

from typing import NamedTuple

import numpy as np
import torch

from quantmimo.adaptation.measurements import Measurements
from quantmimo.adaptation.testbed import Testbed
from quantmimo.errors import InputError, users_code
from quantmimo.link.arrays import phases
from quantmimo.link.channels import power_budget
from quantmimo.link.hardware.inputs import Qam
from quantmimo.link.miscalibration import faulted
from quantmimo.link.problem import Problem
from quantmimo.link.receivers import unit
from quantmimo.link.transmitter import pam_levels
from quantmimo.records import Record

TESTBED_STREAM, REPEATING_STREAM = 14, 17
SAME_COMMAND = 1e-3  # Of its largest entry. Another machine may round a little differently.
# To recognise its testbed, a resumed loop repeats about so many uses. Their outputs may differ by
# as much as this many random swaps of old and new ones do, and by this share of the signal's power.
REPEATED_USES, SWAPS, ALLOWED_CHANGE = 256, 4096, 0.05


class Setting(NamedTuple):
    """A receiver in real form. A method's is for chains of unit gain, and for any phases."""

    combiner: np.ndarray  # [n_q, n_r]
    thresholds: np.ndarray  # [n_q, levels - 1]


class Bench:
    """`testbed` may be swapped, as under drift. `allowed` uses are granted by the loop alone.

    `gains` holds what is known of each chain's own complex gain. Every command undoes it, so the
    methods meet chains of unit gain, and thresholds in units of the noise.
    """

    def __init__(self, testbed: Testbed, link: Problem, seed: int, kept: Measurements) -> None:
        qam = link.hardware.input
        assert isinstance(qam, Qam)
        self.testbed, self.seed, self.kept = testbed, seed, kept
        self.snr_db, self.levels = link.snr_db, pam_levels(qam.side)
        self.shifters, self.top = link.hardware.combiner, link.adcs.levels - 1
        self.gains = np.ones(link.adcs.count // 2, complex)
        self.calls = self.uses = self.allowed = 0

    def commanded(self, setting: Setting) -> Setting:
        """What the testbed is told: each chain turned back and rounded, on its ADCs' own scale."""
        rows = torch.tensor(turned(setting.combiner, phases(self.gains).conj()))
        scales = np.abs(self.gains).repeat(2)[:, None]
        return Setting(unit(self.shifters.project(rows)).numpy(), setting.thresholds * scales)

    def rounded(self, setting: Setting) -> Setting:
        """What is left of a method's setting on shifters with few phases."""
        return setting._replace(
            combiner=turned(self.commanded(setting).combiner, phases(self.gains))
        )

    def measure(self, setting: Setting, sent: np.ndarray, is_check: bool = False) -> np.ndarray:
        """Outputs [n_q, uses], for the indices [streams, uses] of each user's I and then its Q.

        Pilots that were measured before are replayed. A check gives a rate, and so never is.
        """
        assert self.uses + sent.shape[1] <= self.allowed, "a method has passed its budget"
        command = self.commanded(setting)._asdict() | {"snr_db": self.snr_db, "sent": sent}
        earlier = self.kept.records[self.calls : None if is_check else self.calls + 1]
        for record in earlier:
            self._require_same_command(record, command)
        if earlier and not self.calls:
            self._require_same_testbed()
        if earlier and not is_check:
            outputs = np.asarray(earlier[0]["outputs"])
        else:
            outputs = self._measured(command, self.calls)
            self.kept.append(command | {"outputs": outputs})
        self.calls, self.uses = self.calls + 1, self.uses + sent.shape[1]
        return outputs

    def _require_same_command(self, record: Record, command: Record) -> None:
        for key, now in command.items():
            then, tolerance = np.asarray(record[key]), SAME_COMMAND * np.abs(now).max()
            if then.shape != np.shape(now) or not np.allclose(then, now, 0, tolerance):
                raise self.kept.foreign(f"measurement {self.calls + 1} had another {key}")

    def _require_same_testbed(self) -> None:
        """Repeats the latest pilots, and asks whether the outputs answer them as they did.

        On the same testbed a use's old and new outputs are alike in law, so swapping them at random
        shows how far the sums of their `_features` can differ by chance.
        """
        rng = np.random.default_rng([REPEATING_STREAM, self.seed])
        changes, pooled, signal, uses = np.zeros(1 + SWAPS), np.zeros(1), 0.0, 0
        for call, record in reversed(list(enumerate(self.kept.records))):
            sent = np.asarray(record["sent"])[:, :REPEATED_USES]
            outputs = np.asarray(record["outputs"]), self._measured(record | {"sent": sent}, call)
            old, new = (self._features(sent, each[:, :REPEATED_USES]) for each in outputs)
            signs = rng.choice([-1, 1], (sent.shape[1], 1 + SWAPS))
            signs[:, 0] = 1
            sums = (new - old) @ signs
            changes, pooled = changes + np.square(sums).sum(axis=0), pooled + sums
            signal += np.square(old.sum(axis=1)).sum()
            if (uses := uses + sent.shape[1]) >= REPEATED_USES:
                break
        changes += np.square(pooled).sum(axis=0)  # Short probes show a change only together.
        if changes[0] > changes[1:].max() + ALLOWED_CHANGE * signal:
            raise self.kept.foreign("this testbed answers the same pilots differently")

    def _features(self, sent: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """[features, uses]: each output's size, and its product with each symbol."""
        centred = outputs - self.top / 2
        products = (centred[:, None] * self.levels[sent]).reshape(-1, sent.shape[1])
        return np.vstack([np.abs(centred), products])

    def _measured(self, command: Record, call: int) -> np.ndarray:
        real, minus_imaginary = np.split(np.asarray(command["combiner"]), 2, axis=1)
        sent, thresholds = command["sent"], np.array(command["thresholds"])
        in_phase, quadrature = np.split(self.levels[sent].T, 2, axis=1)
        symbols = (in_phase + 1j * quadrature) * np.sqrt(power_budget(self.snr_db) / len(sent))
        rng = np.random.default_rng([TESTBED_STREAM, self.seed, call])
        with users_code(f"In measurement {call + 1}, the testbed {type(self.testbed).__name__}"):
            combiner = np.sqrt(2) * (real - 1j * minus_imaginary)
            outputs = np.asarray(self.testbed.measure(combiner, thresholds.copy(), symbols, rng))
            return _checked(outputs, (len(symbols), len(combiner)), self.top).T


def turned(rows: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Real rows [n_q, n_r], with all the weights of each chain times its entry of `turns`."""
    return faulted(rows, np.tile(turns.repeat(2)[:, None], rows.shape[1] // 2))


def _checked(outputs: np.ndarray, shape: tuple[int, int], top: int) -> np.ndarray:
    if outputs.shape != shape:
        raise InputError(
            f"it returned the shape {list(outputs.shape)}, not [uses, n_q] = {list(shape)}."
        )
    if outputs.dtype.kind not in "biuf":
        raise InputError(f"it returned {outputs.dtype}, and outputs are whole numbers.")
    if not np.isfinite(outputs).all():
        raise InputError("it returned NaN or an infinity.")
    is_wrong = (outputs < 0) | (outputs > top) | (outputs != outputs.astype(int))
    if is_wrong.any():
        raise InputError(
            f"it returned {outputs[is_wrong][0]:g}, which is out of range: an output is a whole "
            f"number from 0 to {top}."
        )
    return outputs.astype(int)
