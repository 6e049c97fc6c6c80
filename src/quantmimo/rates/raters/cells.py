"""The rater of a constellation on one subcarrier, where each output belongs to one point.

Rates are exact or counted where the cells can be listed, and else bounded by the chain decoder.
Torch is slow to import, so it waits until a link needs a simulation.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from quantmimo.link.channels import require_workable_gain
from quantmimo.link.design import Design
from quantmimo.link.details import Details
from quantmimo.link.hardware.hardware import FREE, Hardware, qam_of
from quantmimo.link.modes import unit_rows
from quantmimo.link.streams import point_count
from quantmimo.rates.bounds import design_bound, upper_bound
from quantmimo.rates.enumerated import can_enumerate, enumerated_rate, exact_rates, least_samples
from quantmimo.rates.raters.interface import SCORING_STREAM, Rater
from quantmimo.rates.scored import Scored, total
from quantmimo.rates.structure import Subsystem, independent_subsystems

FEW_ENTRIES = 2**17  # Of a transition matrix.
MOST_BATCHED_ADCS = 40  # With more, fitting a decoder to each design costs more than its uses.
REMEMBERED = 4096
# A design is often judged and then scored, or is its own textbook. This spares the repeat.
_remembered: dict[tuple[object, ...], Scored] = {}


class CellRater(Rater):
    def joint(self, design: Design, samples: int, seed: int, stream: int) -> Scored:
        rng, design = np.random.default_rng([stream, seed]), design.delivered()
        if design.impairment is not None:
            from quantmimo.rates.sampled_rates import impaired_rate

            require_workable_gain(design.channel, design.snr_db)
            return impaired_rate(design, samples, rng)
        design = design.whitened()
        if_exact = (design.checksum,)
        if_sampled = (*if_exact, samples, seed, stream)
        rate = _remembered.get(if_exact) or _remembered.get(if_sampled)
        if rate is None:
            require_workable_gain(design.channel, design.snr_db)
            parts = independent_subsystems(design)
            rate = total([_subsystem_rate(part, samples, rng, stream) for part in parts])
            if rate.kind != "exact":  # Sampling error can lift an estimate past what is possible.
                rate = rate._replace(bits=min(rate.bits, design_bound(design)))
            if len(_remembered) >= REMEMBERED:
                _remembered.clear()
            if rate.kind == "exact" or stream == SCORING_STREAM:  # Or a method's time hides work.
                _remembered[if_exact if rate.kind == "exact" else if_sampled] = rate
        return rate

    def by_user(
        self, design: Design, samples: int, seed: int, stream: int, joint: Scored | None = None
    ) -> list[Scored]:
        if (qam := qam_of(design)) is None:
            return []
        if qam.users == 1:
            return [joint or self.joint(design, samples, seed, stream)]
        from quantmimo.rates.user_rates import user_rates

        rng = np.random.default_rng([stream, seed, 2])
        return user_rates(design, qam.by_user(design.inputs), samples, rng)

    def aqnm_bits(self, design: Design, distortions: np.ndarray) -> float:
        design = design.whitened()
        rows, _ = unit_rows(design.combiner)
        centred = [
            np.sqrt(s.probabilities)[:, None] * (s.constellation - s.mean) for s in design.inputs
        ]
        spread = np.asarray(np.linalg.qr(np.vstack(centred), mode="r"))
        signal = rows @ design.channel @ spread.T
        powers = 1 + np.sum(signal**2, axis=1)
        noise = rows @ rows.T + np.diag(distortions / (1 - distortions) * powers)
        gain = np.eye(len(spread)) + signal.T @ np.linalg.solve(noise, signal)
        return float(np.linalg.slogdet(gain)[1] / (2 * np.log(2)))

    def ceilings(self, design: Design, hardware: Hardware) -> Details:
        tied = hardware.on(design.adcs, design.antennas, design.is_complex)
        twin = design.whitened()
        if twin is not design:  # The combiner's constraints do not survive whitening.
            tied = replace(tied, combiner=FREE.combiner)
        return {"upper_bound_bits": upper_bound(twin.channel, design.snr_db, design.adcs, tied)}

    def quick(self, design: Design, sharing: int, seed: int, stream: int) -> Scored:
        from quantmimo.rates.quick import bracket

        if design.impairment is None and design.adcs.count > MOST_BATCHED_ADCS:
            return bracket(design, sharing, np.random.default_rng([stream, seed]))
        return super().quick(design, sharing, seed, stream)

    def quick_together(
        self, designs: Mapping[int, Design], sharing: int, rng: np.random.Generator
    ) -> dict[int, Scored]:
        from quantmimo.rates.quick import batched_bounds, uses_for

        batched = {
            index: design
            for index, design in designs.items()
            if design.impairment is None
            and design.adcs.count <= MOST_BATCHED_ADCS
            and not self.is_small(design)
        }
        rates = batched_bounds(list(batched.values()), uses_for(sharing), rng)
        return dict(zip(batched, rates, strict=True))

    def is_small(self, design: Design) -> bool:
        return design.adcs.words * point_count(design.inputs) <= FEW_ENTRIES

    def exact_rates(self, design: Design, channels: np.ndarray) -> np.ndarray | None:
        is_white = design.impairment is None and not design.interference.size
        return exact_rates(design, channels) if is_white else None


def _subsystem_rate(
    subsystem: Subsystem, samples: int, rng: np.random.Generator, stream: int
) -> Scored:
    is_affordable = stream == SCORING_STREAM or least_samples(subsystem) <= 4 * samples
    if can_enumerate(subsystem, samples) and is_affordable:
        return enumerated_rate(subsystem, samples, rng)
    from quantmimo.rates.sampled_rates import sampled_rate

    return sampled_rate(subsystem, samples, rng, stream == SCORING_STREAM)
