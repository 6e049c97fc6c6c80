"""A testbed behind checks, a budget and a record. No method reaches the testbed in another way."""

from typing import NamedTuple

import numpy as np
import torch

from quantmimo.adaptation.measurements import Measurements
from quantmimo.adaptation.testbed import Testbed
from quantmimo.errors import InputError, users_code
from quantmimo.link.arrays import phases
from quantmimo.link.channels import power_budget, real_form
from quantmimo.link.hardware.inputs import Qam
from quantmimo.link.medium import in_time
from quantmimo.link.miscalibration import faulted
from quantmimo.link.problem import Problem
from quantmimo.link.receivers import unit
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

    @classmethod
    def of(cls, chains: np.ndarray, thresholds: np.ndarray) -> "Setting":
        """From complex weights [chains, antennas] of unit norm."""
        rows = real_form(chains[:, None] / np.sqrt(2))
        return cls(rows.reshape(2 * len(chains), -1), thresholds)

    @property
    def chains(self) -> np.ndarray:
        real, minus_imaginary = np.split(self.combiner[::2], 2, axis=1)
        return real - 1j * minus_imaginary

    @property
    def centres(self) -> np.ndarray:
        """[n_q, levels]: of each cell, as if the outer ones were as wide as the widest other."""
        widths = np.diff(self.thresholds).max(axis=1, keepdims=True, initial=0)
        widths = np.where(widths > 0, widths, 1)
        ends = self.thresholds[:, :1] - widths, self.thresholds, self.thresholds[:, -1:] + widths
        return (np.hstack(ends[:2]) + np.hstack(ends[1:])) / 2


class Bench:
    """`testbed` may be swapped, as under drift. `allowed` uses are granted by the loop alone.

    `gains` holds what is known of each chain's own complex gain. Every command undoes it, so the
    methods meet chains of unit gain, and thresholds in units of the noise.
    """

    def __init__(self, testbed: Testbed, link: Problem, seed: int, kept: Measurements) -> None:
        qam = link.hardware.input
        assert isinstance(qam, Qam)
        self.testbed, self.seed, self.kept = testbed, seed, kept
        self.snr_db, self.band, self.sides = link.snr_db, link.grid, np.tile(qam.sides, 2)
        self.hardware, self.top = link.hardware, link.adcs.levels - 1
        self.gains = np.ones(link.adcs.count // 2, complex)
        self.noise = np.ones(len(self.gains))  # Each chain's in calibration, with any interferers.
        self.calls = self.uses = self.allowed = 0

    def drawn(self, uses: int, rng: np.random.Generator) -> np.ndarray:
        """Pilots for so many time samples: each stream's points equally often, in any order."""
        count = uses // self.band.subcarriers * self.band.used
        places = rng.permuted(np.tile(np.arange(count), (len(self.sides), 1)), axis=1)
        return ((places + rng.random((len(places), 1))) / count * self.sides[:, None]).astype(int)

    def levels(self, sent: np.ndarray) -> np.ndarray:
        """[streams, uses], of unit power."""
        sides = self.sides[:, None]
        return (sent - (sides - 1) / 2) / np.sqrt((sides**2 - 1) / 12)

    def symbols(self, sent: np.ndarray) -> np.ndarray:
        """Complex [users, OFDM symbols, used], of unit power."""
        in_phase, quadrature = np.split(self.levels(sent), 2)
        return (in_phase + 1j * quadrature).reshape(len(in_phase), -1, self.band.used) / np.sqrt(2)

    def commanded(self, setting: Setting) -> Setting:
        """What the testbed is told: each chain turned back and rounded, on its ADCs' own scale."""
        wanted = torch.tensor(turned(setting.combiner, phases(self.gains).conj()))
        rows = unit(self.hardware.combiner.project(wanted)).numpy()
        thresholds = setting.thresholds * np.abs(self.gains).repeat(2)[:, None]
        return Setting(rows, self.hardware.stepped(rows, thresholds, True))

    def rounded(self, setting: Setting) -> Setting:
        """What is left of a method's setting on hardware that is set in steps."""
        if not self.hardware.is_stepped:
            return setting
        rows, thresholds = self.commanded(setting)
        scales = np.abs(self.gains).repeat(2)[:, None]
        return Setting(turned(rows, phases(self.gains)), thresholds / scales)

    def measure(self, setting: Setting, sent: np.ndarray, is_check: bool = False) -> np.ndarray:
        """Outputs [n_q, samples], for the indices [streams, uses] of each user's I and then its Q.

        Pilots that were measured before are replayed. A check gives a rate, and so never is.
        """
        uses = sent.shape[1] // self.band.used * self.band.subcarriers
        assert self.uses + uses <= self.allowed, "a method has passed its budget"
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
        self.calls, self.uses = self.calls + 1, self.uses + uses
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
            symbols = -(-REPEATED_USES // self.band.subcarriers)
            sent = np.asarray(record["sent"])[:, : symbols * self.band.used]
            outputs = np.asarray(record["outputs"]), self._measured(record | {"sent": sent}, call)
            old, new = (self._features(sent, each[:, : outputs[1].shape[1]]) for each in outputs)
            signs = rng.choice([-1, 1], (old.shape[1], 1 + SWAPS))
            signs[:, 0] = 1
            sums = (new - old) @ signs
            changes, pooled = changes + np.square(sums).sum(axis=0), pooled + sums
            signal += np.square(old.sum(axis=1)).sum()
            if (uses := uses + old.shape[1]) >= REPEATED_USES:
                break
        changes += np.square(pooled).sum(axis=0)  # Short probes show a change only together.
        if changes[0] > changes[1:].max() + ALLOWED_CHANGE * signal:
            raise self.kept.foreign("this testbed answers the same pilots differently")

    def _features(self, sent: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """[features, uses]: each output's size, and its product with each symbol."""
        centred = outputs - self.top / 2
        signals = in_time(self.band, torch.from_numpy(self.symbols(sent))).flatten(1).numpy()
        signals = np.sqrt(2) * np.vstack([signals.real, signals.imag])
        products = (centred[:, None] * signals).reshape(-1, outputs.shape[1])
        return np.vstack([np.abs(centred), products])

    def _measured(self, command: Record, call: int) -> np.ndarray:
        real, minus_imaginary = np.split(np.asarray(command["combiner"]), 2, axis=1)
        sent, thresholds = command["sent"], np.array(command["thresholds"])
        power = power_budget(self.snr_db) / (len(sent) // 2) / self.band.share
        symbols = np.sqrt(power) * np.moveaxis(self.symbols(sent), 0, -1)
        symbols = symbols.reshape(len(symbols), *self.band.axis(), -1)
        shape = len(symbols), *self.band.axis(self.band.subcarriers), len(real)
        rng = np.random.default_rng([TESTBED_STREAM, self.seed, call])
        with users_code(f"In measurement {call + 1}, the testbed {type(self.testbed).__name__}"):
            combiner = np.sqrt(2) * (real - 1j * minus_imaginary)
            outputs = np.asarray(self.testbed.measure(combiner, thresholds.copy(), symbols, rng))
            return _checked(outputs, shape, self.top).reshape(-1, len(real)).T


def turned(rows: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Real rows [n_q, n_r], with all the weights of each chain times its entry of `turns`."""
    return faulted(rows, np.tile(turns.repeat(2)[:, None], rows.shape[1] // 2))


def _checked(outputs: np.ndarray, shape: tuple[int, ...], top: int) -> np.ndarray:
    if outputs.shape != shape:
        axes = "uses" if len(shape) == 2 else "OFDM symbols, subcarriers"
        raise InputError(
            f"it returned the shape {list(outputs.shape)}, not [{axes}, n_q] = {list(shape)}."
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
