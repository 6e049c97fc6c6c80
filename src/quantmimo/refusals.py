"""The one table of features that cannot be combined, each with its reason.

Any two features that are not here work together. Limits of size are in `limits.py`.
"""

from collections.abc import Set
from typing import NamedTuple

from quantmimo.errors import InputError, refuse


class Refusal(NamedTuple):
    first: str
    second: str
    reason: str
    remedy: str
    fix: tuple[str, ...]  # Overrides that mend it, as in `InputError`.


def _rows(first: str, reason: str, remedies: dict[str, tuple[str, ...]]) -> list[Refusal]:
    """By each second feature: the remedy in words, and then its overrides."""
    return [
        Refusal(first, second, reason, words, tuple(fix))
        for second, (words, *fix) in remedies.items()
    ]


_QAM = ("set input=qam", "input=qam")
_DETECTORS = ("use ep, zf or bussgang", "detection.detectors=[ep,zf,bussgang]", "~detection.own")

REFUSALS = (
    *_rows(
        "wide band",
        "On a wide band the ADCs see sums of all the subcarriers, so no constellation can be "
        "fitted to their thresholds",
        {"free input": _QAM},
    ),
    *_rows(
        "wide band",
        "OFDM symbols are complex, and the FFT takes each chain's I and Q",
        {
            "real signals": ("set scenario.complex=true", "scenario.complex=true"),
            "odd number of ADCs": ("make adc.count even", "~adc.count"),
        },
    ),
    *_rows(
        "wide band",
        "On a wide band no output belongs to one vector of symbols, which ml and a detector of "
        "your own take it to",
        {"ml": _DETECTORS, "own detector": _DETECTORS},
    ),
    *_rows(
        "Gaussian input",
        "A Gaussian codebook has no symbols to detect, to send as pilots or to train a policy on",
        dict.fromkeys(("detection", "closed loop", "small policy", "real-size policy"), _QAM),
    ),
    *_rows(
        "Gaussian input",
        "Its bound needs Gaussian inputs at the ADCs, which an impairment does not leave",
        {"impairment": _QAM},
    ),
    *_rows(
        "fair objective",
        "A fair objective is over the users' own rates, and a free input has no separate users",
        {"free input": _QAM},
    ),
    *_rows(
        "5G code",
        "detection=ldpc sends equiprobable bit labels, in codewords that fill the same uses for "
        "all users",
        {
            "free input": _QAM,
            "shaping": ("remove input.shaping", "~input.shaping"),
            "unlike orders": ("give one input.order", "~input.order"),
        },
    ),
    *_rows(
        "blahut_arimoto",
        "estimator=blahut_arimoto uses the formula for ideal ADCs in Gaussian noise, which does "
        "not hold with an impairment",
        {"impairment": ("use estimator=cortical, mine, smile or mmie", "estimator=cortical")},
    ),
    *_rows(
        "blahut_arimoto",
        "estimator=blahut_arimoto lists every point and cell, which are too many at real sizes",
        {"real-size policy": ("use estimator=auxiliary_decoder", "estimator=auxiliary_decoder")},
    ),
    *_rows(
        "auxiliary_decoder",
        "estimator=auxiliary_decoder takes each user's QAM in turn, and a small link's policy "
        "has one joint constellation",
        {"small policy": ("use estimator=cortical or blahut_arimoto", "estimator=cortical")},
    ),
    *_rows(
        "small policy",
        "A small link's policy sees only the gains of one channel's modes. It has no users, "
        "antennas or subcarriers to tell apart",
        dict.fromkeys(
            (
                "wide band",
                "interferers to null",
                "fair objective",
                "power control",
                "unlike ADCs",
                "unlike orders",
                "closed loop",
                "mixture of links",
                "fine-tuning",
            ),
            ("train one of size=real, with input=qam", "input=qam", "~size", "~mdp.state"),
        ),
    ),
    *_rows(
        "real-size policy",
        "A real-size policy steers each chain at users who send a QAM",
        {"free input": _QAM},
    ),
    *_rows(
        "real-size policy in training",
        "receiver=digital, one-bit uniform ADCs and a fixed QAM leave a policy nothing to choose",
        {"nothing to choose": ("set adc.thresholds=free", "adc.thresholds=free")},
    ),
    *_rows(
        "receiver alone",
        "Without refinement a real-size policy designs the receiver alone, as the closed loop "
        "does, and so cannot change what the users send",
        {
            "shaping": ("remove input.shaping", "~input.shaping"),
            "power control": ("remove input.power_control", "~input.power_control"),
        },
    ),
    *_rows(
        "closed loop",
        "The closed loop turns phase shifters by small angles, which steps of 90 degrees or more "
        "cannot follow",
        {
            "no phase shifters": ("set receiver=phase_shifters", "receiver=phase_shifters"),
            "phases under 3 bits": ("raise receiver.phase_bits to 3", "receiver.phase_bits=3"),
        },
    ),
    *_rows("closed loop", "Pilots are a QAM for each user", {"free input": _QAM}),
    *_rows(
        "counted reward",
        "On a wide band each output mixes all the subcarriers, so no table of counts can hold it",
        {"wide band": ("remove adaptation.reinforce.reward", "~adaptation.reinforce.reward")},
    ),
    *_rows(
        "testbed",
        "A testbed is one link, with its own drift and faults",
        {
            "simulated link": (
                "give one channel as its estimate, and remove impairment, scenario.drift and "
                "csi.estimate_file",
                "~adaptation.testbed._target_",
            )
        },
    ),
)


def refusals(features: Set[str]) -> list[InputError]:
    return [
        InputError(f"{each.reason}: {each.remedy} ({each.first}, {each.second}).", each.fix)
        for each in REFUSALS
        if {each.first, each.second} <= features
    ]


def require_compatible(features: Set[str]) -> None:
    refuse(refusals(features))
