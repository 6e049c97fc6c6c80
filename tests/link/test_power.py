"""Each architecture's watts, worked out by hand."""

from dataclasses import asdict

import pytest

from quantmimo import PowerModel
from quantmimo.config.options import power_sets
from quantmimo.link.adc import Adcs
from quantmimo.link.hardware.combiners import Digital, PhaseShifters, Switches

ADC = 8 * 0.494  # In mW: three bits at 1 GS/s.


@pytest.mark.parametrize(
    ("combiner", "chains", "milliwatts"),
    [
        (Digital(), 64, 64 * (39 + 43 + 2 * ADC)),
        (Switches(), 4, 4 * (5 + 39 + 43 + 2 * ADC)),
        (PhaseShifters(), 4, 64 * (39 + 19.5 + 4 * 40) + 4 * (19.5 + 43 + 2 * ADC)),
        (PhaseShifters(6), 4, 64 * (39 + 19.5 + 4 * 40) + 4 * (19.5 + 43 + 2 * ADC)),
        (PhaseShifters(2), 4, 64 * (39 + 19.5 + 4 * 20) + 4 * (19.5 + 43 + 2 * ADC)),
        (PhaseShifters(1), 1, 64 * (39 + 10) + 19.5 + 43 + 2 * ADC),
        (PhaseShifters(2, "partial"), 4, 64 * (39 + 20) + 4 * (19.5 + 43 + 2 * ADC)),
        (PhaseShifters(2, "partial"), 64, 64 * (39 + 20 + 43 + 2 * ADC)),
    ],
)
def test_only_the_parts_that_an_architecture_has_are_charged(combiner, chains, milliwatts):
    watts = PowerModel().watts(combiner, Adcs(2 * chains, 8), 128, True)
    assert 1000 * watts == pytest.approx(milliwatts)


def test_the_sets_that_ship_give_their_sources_figures():
    sets = power_sets()
    assert asdict(sets["default"]) == pytest.approx(asdict(PowerModel()))
    given = PhaseShifters(2), Adcs(8, 8), 128, True
    assert sets["sub_thz"].by_part(*given)["shifters"] == pytest.approx(256 * 0.021)
    receiver = 200 + 4 * 2 * (14 + 0.3 + ADC) + 4 * 64 * 20 + 22.5
    assert 1000 * sets["parvini"].watts(*given) == pytest.approx(receiver)
