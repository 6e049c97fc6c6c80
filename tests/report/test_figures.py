"""Figures that go into a paper as they are."""

from pathlib import Path

import numpy as np
import pytest
from helpers import one_bit_rate, read_csv, run_cli

from quantmimo import load_designs
from quantmimo.report import error_figure, rate_figures, style

LINK = (
    "scenario=rayleigh scenario.complex=true scenario.transmit_antennas=1 scenario.draws=2 "
    "input=qam input.order=4 adc.count=2 snr_db=[-10,0,8] search.effort=0.02 baselines=[mmse] "
    "detection=uncoded detection.detectors=[ml,zf] detection.max_uses=1"
)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    with pytest.MonkeyPatch.context() as patch:
        for stage in ("EXPLORING", "POLISHING"):
            patch.setattr(f"quantmimo.designers.search.projected_search.{stage}", (10, 128))
        assert not run_cli(
            "design", "-m", *LINK.split(), "adc.bits=1,2", f"hydra.sweep.dir={folder}"
        )
    return folder


@pytest.fixture
def plates(monkeypatch):
    drawn = {}
    monkeypatch.setattr(
        style.Plate, "save", lambda plate, _: drawn.update({plate.name: plate.figure}) or b""
    )
    return drawn


def test_chosen_curves_get_their_labels_size_and_a_look_of_their_own(runs, plates):
    curves = "figure.curves=[gradient/2-bit,mmse/one-bit,best_classical/2-bit]"
    assert run_cli("report", f"runs={runs}", curves, "figure.labels=[Ours,'$1 bit',Rival]") == 0
    (axes,) = plates["paper"].axes
    assert plates["paper"].get_figwidth() == 3.5
    assert [text.get_text() for text in axes.get_legend().texts] == ["Ours", "$1 bit", "Rival"]
    for look in ("get_marker", "get_linestyle"):
        assert len({getattr(line, look)() for line in axes.lines}) == 3
    means = [float(row["rate_bits"]) for row in read_csv(runs / "1/results.csv")[:3]]
    np.testing.assert_allclose(axes.lines[0].get_ydata(), means)
    legends = [
        t.get_text() for figure in plates.values() for each in figure.legends for t in each.texts
    ]
    assert {"search", "best classical", "classical"} <= set(legends)
    assert not any("_" in text or "gradient" in text for text in legends)


def test_error_curves_go_over_eb_n0(runs, plates):
    keys = "figure.curves=[gradient/ml/2-bit] figure.quantity=ber figure.x=eb_n0"
    assert run_cli("report", f"runs={runs}", *keys.split(), "figure.size=two_columns") == 0
    (axes,) = plates["paper"].axes
    np.testing.assert_allclose(
        axes.lines[0].get_xdata().astype(float), np.array([-10, 0, 8]) - 10 * np.log10(2)
    )
    assert axes.get_ylim()[1] <= 1.2


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ("figure.curves=[gradient]", "'gradient/2 2-bit ADCs'"),
        ("figure.curves=[omp]", "fits 0 curves"),
        ("figure.curves=[mmse/2-bit] figure.labels=[a,b]", "2 entries, for 1"),
        ("figure.curves=[mmse/2-bit] figure.x=eb_n0", "for error rates"),
        ("figure.curves=[mmse/2-bit] figure.quantity=bler", "ldpc"),
        ("figure.size=two_columns", "without figure.curves"),
    ],
)
def test_a_figure_that_cannot_be_drawn_is_refused(runs, capsys, keys, reason):
    assert run_cli("report", f"runs={runs}", *keys.split()) == 1
    assert reason in capsys.readouterr().err


def test_a_band_stops_at_zero_and_at_the_upper_bound():
    rows = [{"rate_bits": r, "rate_ci95_bits": 1.0, "upper_bound_bits": 2.0} for r in (0.2, 1.9)]
    np.testing.assert_allclose(rate_figures.band(rows), [[0, 0.9], [1.2, 2]])


def test_a_paired_interval_holds_the_scoring_error(few_samples):
    job = "design scenario=rayleigh scenario.complex=true scenario.receive_antennas=16"
    job += (
        " scenario.draws=3 receiver=digital adc.thresholds=uniform input=qam input.order=4 snr_db=0"
    )
    assert run_cli(*job.split(), "hydra.run.dir=out") == 0
    errors = [each.rate_error_bits for each in load_designs("out/designs.jsonl")]
    row = read_csv(Path("out/differences.csv"))[0]
    assert float(row["difference_bits"]) == 0  # The hardware fixes the design.
    assert float(row["difference_ci95_bits"]) == pytest.approx(2 * np.mean(errors))


def test_a_curve_joins_a_sweep_of_the_interferers_power(plates):
    link = "scenario=siso adc.count=1 snr_db=10 search.effort=0.02 interference.count=1"
    assert (
        run_cli("design", "-m", *link.split(), "interference.inr_db=9,0", "hydra.sweep.dir=s") == 0
    )
    assert run_cli("report", "runs=s", "figure.curves=[gradient]", "figure.x=inr") == 0
    powers, rates = plates["paper"].axes[0].lines[0].get_data()
    assert list(powers) == [0, 9]
    sinrs_db = 10 - 10 * np.log10(1 + 10 ** (powers / 10))
    np.testing.assert_allclose(rates, list(map(one_bit_rate, sinrs_db)), atol=1e-4)


@pytest.mark.parametrize("shown", [True, False])
def test_intervals_can_be_left_out(runs, plates, shown):
    keys = "figure.curves=[gradient/2-bit]", f"figure.intervals={shown}"
    assert run_cli("report", f"runs={runs}", *keys) == 0
    assert bool(plates["paper"].axes[0].collections) == shown


def test_no_title_or_legend_is_cut_off_at_the_width_of_a_column():
    words = "switches with twelve chains and five-bit ADCs, on a wide band"
    figure = style.new_figure(2.5, width=3.5)
    axes = figure.subplots()
    for index in range(4):
        axes.plot([0, index], label=f"{index} {words}")
    figure.suptitle(f"{words}; {words}")
    axes.set_title(words)
    figure.legend(loc="outside lower center", ncols=4)
    style.fit_text(figure)
    figure.draw_without_rendering()
    drawn = figure.get_tightbbox()
    assert drawn.x0 >= 0 and drawn.x1 <= 3.5
    assert len(figure.legends[0].texts) == 4


def test_a_narrow_range_of_error_rates_has_labels_to_read_it_by():
    axes = style.new_figure(2.5).subplots()
    axes.plot([0.11, 0.17])
    error_figure.fit_log_axis(axes)
    axes.figure.draw_without_rendering()
    ticks = axes.get_yticklabels(which="both")
    assert sum(0.11 <= float(each.get_text() or 0) <= 0.17 for each in ticks) >= 2
