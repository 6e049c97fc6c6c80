"""The design problem: everything that a designer may know."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from quantmimo.link.adc import Adcs
from quantmimo.link.band import NARROW, Band
from quantmimo.link.channels import nearest_complex, power_budget
from quantmimo.link.design import Design
from quantmimo.link.hardware.hardware import FREE, Hardware
from quantmimo.link.hardware.inputs import Qam
from quantmimo.link.interference import times_covariance
from quantmimo.link.knowledge import ChannelKnowledge
from quantmimo.link.links import Links
from quantmimo.link.objectives import Goal
from quantmimo.link.streams import Stream
from quantmimo.records import Record


@dataclass(frozen=True, eq=False)
class Problem:
    """One link, or a batch of links on the same hardware. It never holds the true channel.

    Attributes:
        channels: [links, n_r, n_t], in real form, as the designer knows them. See also `channel`.
        snrs_db: [links]. See also `snr_db`.
        adcs: Their `count` and `levels`.
        modes: How many singular modes can be of use.
        hardware: The kinds of `combiner`, `thresholds` and `input`.
        is_complex: Whether the real form stands for a complex link.
        error_variance: Of each entry of `channels`, about the truth. See also `knowledge`.
        impairment: Its config, or None for ideal hardware.
        relative_error: Whether that variance is a share of each user's own mean |h|^2.
        interferers: R [links, n_r, sources], or None: the noise has the covariance I + R R^T. With
            a free combiner on ideal hardware there are none, as designers are then given the
            whitened channel. See also `interference`.
        objective: "sum", the joint rate; or of the users' own rates, "min" or "proportional".
        faults: [links, n_q, antennas], as in `Design`. Only ascent reads them, if it is told.
        testbeds: A black box for each link. Only the closed loop is given them.
        band: On a wideband link, whose matrices have the columns of each used subcarrier. See also
            `grid`.
    """

    channels: np.ndarray
    snrs_db: np.ndarray
    adcs: Adcs
    modes: int
    hardware: Hardware = FREE
    is_complex: bool = False
    error_variance: float = 0.0
    impairment: Record | None = None
    relative_error: bool = False
    interferers: np.ndarray | None = None
    objective: Goal = "sum"
    faults: np.ndarray | None = None
    testbeds: Sequence[Any] | None = None
    band: Band | None = None

    def __post_init__(self) -> None:
        if self.interferers is not None and not self.interferers.size:
            object.__setattr__(self, "interferers", None)
        object.__setattr__(self, "band", self.band if self.grid.is_wide else None)

    def __len__(self) -> int:
        return len(self.snrs_db)

    def __getitem__(self, index: np.ndarray | slice) -> "Problem":
        return replace(
            self,
            channels=self.channels[index],
            snrs_db=self.snrs_db[index],
            interferers=self.interference[index],
            faults=None if self.faults is None else self.faults[index],
        )

    def __iter__(self) -> Iterator["Problem"]:
        return (self[index : index + 1] for index in range(len(self)))

    @property
    def channel(self) -> np.ndarray:
        """[n_r, n_t], of a single link."""
        (channel,) = self.channels
        return channel

    @property
    def snr_db(self) -> float:
        """Of a single link."""
        return self.snrs_db.item()

    @property
    def grid(self) -> Band:
        """The subcarriers of any link: `band`, or the single one of a narrowband link."""
        return self.band or NARROW

    @property
    def interference(self) -> np.ndarray:
        """The root R of any link: `interferers`, or matrices with no columns."""
        return self.channels[..., :0] if self.interferers is None else self.interferers

    @property
    def interferer_response(self) -> np.ndarray:
        """J [links, used, antennas, count], of a complex link."""
        return self.grid.response(nearest_complex(np.sqrt(2) * self.interference))

    @property
    def is_jammed(self) -> bool:
        return self.interferers is not None

    @property
    def knowledge(self) -> ChannelKnowledge:
        """Its `draw(rng, channels)` gives plausible truths."""
        return ChannelKnowledge(self.error_variance, self.relative_error, self.is_complex)

    @cached_property
    def links(self) -> Links:
        """The same channels in their singular modes."""
        links = Links.from_channels(self.channels, self.snrs_db, self.modes, self.knowledge)
        return replace(links, interferers=self.interference, band=self.grid)

    @property
    def arriving(self) -> np.ndarray:
        """[links, n_r, any]: a root of what a time sample holds besides the receiver's own noise.

        The users' columns come first, with the power spread evenly over them.
        """
        amplitudes = np.sqrt(power_budget(self.snrs_db) / self.channels.shape[2])[:, None, None]
        return np.dstack([amplitudes * self.channels, self.interference / self.grid.used**0.5])

    @property
    def simplified(self) -> "Problem":
        """What designers are given. A free combiner can whiten, which leaves no interferers.

        An impairment acts on the antennas' own signals, so it rules that out.
        """
        if not self.is_jammed or self.hardware.combiner != FREE.combiner or self.impairment:
            return self  # Cached, self would be a cycle, and a stack's memory would grow.
        return self._whitened

    @cached_property
    def _whitened(self) -> "Problem":
        channels = times_covariance(self.channels, self.interference, -0.5)
        return replace(self, channels=channels, interferers=None)

    def restored(self, designs: Sequence[Design]) -> list[Design]:
        """Designs for the `simplified` links, as designs for these."""
        return self._moved(designs, self, -0.5)

    def as_hints(self, designs: Sequence[Design]) -> list[Design]:
        """Designs for these links, or for earlier ones, as designs for the `simplified` links."""
        return self._moved(designs, self.simplified, 0.5)

    def _moved(self, designs: Sequence[Design], onto: "Problem", power: float) -> list[Design]:
        if not self.is_jammed:
            return list(designs)
        rows = np.stack([design.combiner for design in designs])
        if self.simplified is not self:
            rows = times_covariance(rows.mT, self.interference, power).mT
        given = zip(designs, onto.channels, rows, onto.interference, strict=True)
        return [replace(d, channel=h, combiner=v, interferers=r) for d, h, v, r in given]

    def on_hardware(self, design: Design) -> Design:
        """With this single link's impairment and interferers, ready to be judged."""
        root = self.interference[0]
        return replace(self.tidied(design), impairment=self.impairment, interferers=root)

    def leaked_powers(self, combiners: np.ndarray) -> np.ndarray:
        """[links, n_q]: the interferers' power behind `combiners` [links, n_q, n_r]."""
        return np.sum((combiners @ self.interference) ** 2, axis=-1) / self.grid.used

    def ideal(self) -> "Problem":
        """As if the hardware had no impairment."""
        return replace(self, impairment=None) if self.impairment else self

    def new_design(
        self, combiner: np.ndarray, thresholds: np.ndarray, streams: Sequence[Stream]
    ) -> Design:
        """On this single link."""
        given = self.snr_db, self.channel, combiner, thresholds
        is_gaussian = self.hardware.input.is_gaussian
        return Design(*given, streams=streams, band=self.band, is_gaussian=is_gaussian)

    def trusted(self) -> "Problem":
        """As if the channels were the truth."""
        return replace(self, error_variance=0.0) if self.error_variance else self

    def qam_designs(
        self, combiners: np.ndarray, thresholds: np.ndarray, listed: bool = False
    ) -> list[Design]:
        """Each link's receiver, with the users' equiprobable QAM. Few points can be `listed`."""
        sent = self.hardware.input
        assert isinstance(sent, Qam)
        firsts: dict[float, Design] = {}
        designs = []
        for snr_db, *arrays in zip(
            self.snrs_db.tolist(), self.channels, combiners, thresholds, strict=True
        ):
            if snr_db not in firsts:
                fields: Record = {"band": self.band, "is_gaussian": sent.is_gaussian}
                first = Design(
                    snr_db, arrays[0], arrays[1], arrays[2], streams=sent.streams(snr_db), **fields
                )
                firsts[snr_db] = first.listed_if_few() if listed else first
            designs.append(firsts[snr_db].with_receiver(*arrays))
        return designs

    def tidied(self, design: Design) -> Design:
        """On any grid of gains, and without idle points. A QAM keeps all of its own."""
        stepped = self.hardware.stepped(design.combiner, design.thresholds, self.is_complex)
        design = design if stepped is design.thresholds else replace(design, thresholds=stepped)
        return design if self.hardware.input.point_count else design.tidied(design.channel)
