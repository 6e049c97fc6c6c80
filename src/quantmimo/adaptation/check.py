"""The rate that a receiver can state of itself: a lower bound from further uses of the testbed.

A decoder is fitted to the first of them and judged on the rest. The bound holds for any decoder,
so a wrong model only loosens it. It needs independent uses, and hardware that stays as it is.
"""

import numpy as np
import torch

from quantmimo.adaptation.bench import Bench, Setting
from quantmimo.adaptation.taps import Taps
from quantmimo.link.adc_bank import AdcBank
from quantmimo.link.chains import Chains
from quantmimo.link.link import Link
from quantmimo.link.medium import Channel, Noise
from quantmimo.link.problem import Problem
from quantmimo.link.receivers import input_spreads
from quantmimo.link.sounding import Cells, sounded
from quantmimo.link.transmitter import Pams, Transmitter
from quantmimo.rates.band_decoder import BandDecoder
from quantmimo.rates.band_model import RIDGE, Linearised
from quantmimo.rates.judging import chain_decoders, judged_bounds, tiled
from quantmimo.rates.quick import WORK_PER_USE
from quantmimo.rates.received import Uses
from quantmimo.rates.scored import Scored, total
from quantmimo.rates.wideband import symbol_mean

FITTED_SHARE, MOST_FITTED, FITTING_STEPS = 4, 2**12, 40


def checked_rate(
    link: Problem, bench: Bench, setting: Setting, uses: int, rng: np.random.Generator
) -> Scored:
    """From at most `uses`, in whole tiles of the decoder or whole OFDM symbols."""
    band = link.grid
    count, bound_of = tiled(uses), _by_the_chain_decoder
    if band.is_wide:
        count, bound_of = uses // band.subcarriers * band.used, _by_the_linear_decoder
    sent = rng.integers(bench.sides[:, None], size=(len(bench.sides), count))
    outputs, setting = bench.measure(setting, sent, is_check=True), bench.rounded(setting)
    # A decoder reads only the cell that an input is in, so any point of that cell will do.
    inputs = np.take_along_axis(setting.centres, outputs, axis=1)
    bound = bound_of(link, bench, setting, Uses(sent, inputs))
    adc_bits = np.log2(link.hardware.thresholds.levels(link.adcs)).sum()
    most = float(min(band.share * np.log2(bench.sides).sum(), adc_bits))
    return total([bound._replace(upper_bits=most)])


def _by_the_linear_decoder(link: Problem, bench: Bench, setting: Setting, measured: Uses) -> Scored:
    """With taps and a noise covariance from least squares."""
    band, taps, (sent, inputs) = link.grid, Taps.of(link), measured
    symbols = bench.symbols(sent)
    fitted = symbols.shape[1] // FITTED_SHARE
    signals = taps.signals(symbols[:, :fitted])
    heard = (inputs[::2] + 1j * inputs[1::2])[:, : fitted * band.subcarriers]
    weights = np.linalg.lstsq(signals.T, heard.T)[0].T
    rest = heard - weights @ signals
    noise = rest @ rest.conj().T / max(1, rest.shape[1] - len(signals))
    noise = torch.tensor(noise + RIDGE * np.eye(len(noise)) * (1e-9 + np.mean(abs(heard) ** 2)))
    response = weights.reshape(len(heard), len(symbols), -1) @ taps.basis.T / band.share**0.5
    gains = torch.tensor(response).permute(2, 0, 1)
    thresholds, values = (
        torch.tensor(a).unflatten(0, (-1, 2)) for a in (setting.thresholds, setting.centres)
    )
    levels, chances = Transmitter.pam(bench.sides[: len(symbols)].repeat(2), values).pams
    pams = Pams(levels.unflatten(0, (-1, 2)) / 2**0.5, chances.unflatten(0, (-1, 2)))
    chains = Chains(band, gains, gains[..., :0], noise, thresholds, pams)
    decoder = BandDecoder(chains, Linearised(values, gains, noise[None]))
    by_user = torch.tensor(sent).unflatten(0, (2, -1)).transpose(0, 1).flatten(0, 1)
    in_phase_first = torch.tensor(np.vstack([inputs[::2], inputs[1::2]]))
    nats = decoder.stream_nats(by_user, in_phase_first).sum(dim=0).view(-1, band.used).sum(dim=1)
    return symbol_mean(nats[fitted:], band, float(np.log2(bench.sides).sum()))


def _by_the_chain_decoder(link: Problem, bench: Bench, setting: Setting, measured: Uses) -> Scored:
    """With gains and noises that EM fits to the cells."""
    (streams, uses), (sent, inputs) = measured.sent.shape, measured
    fitted = min(MOST_FITTED, tiled(uses // FITTED_SHARE))
    rows, thresholds = map(torch.tensor, setting)
    paths = torch.tensor(link.channel) * (10 ** (link.snr_db / 10) / streams) ** 0.5
    symbols = torch.tensor(bench.levels(sent[:, :fitted]))
    heard = AdcBank(thresholds).outputs(torch.tensor(inputs[:, :fitted]))
    spreads = input_spreads(rows, paths)
    found = sounded(
        symbols, Cells.of(heard, thresholds, spreads), FITTING_STEPS, lambda left, _: left
    )
    # The decoder takes the streams in order, so the strongest come first.
    order = found.gains.norm(dim=0).argsort(descending=True).numpy()
    transmitter = Transmitter.pam(bench.sides[order], rows)
    noise = Noise(found.noise.sqrt() * rows)
    model = Link(transmitter, Channel(found.gains[:, order]), None, AdcBank(thresholds), noise)
    parts = (np.split(each, [fitted], axis=1) for each in (sent[order], inputs))
    fitting, judged = map(Uses, *parts)
    entropy = float(np.log2(bench.sides).sum())
    # Uses are dear, so those that fit the decoders also choose among them.
    candidates = chain_decoders(model, fitting, WORK_PER_USE, uses - fitted)
    return judged_bounds(candidates, fitting, judged, entropy)[0]
