import numpy as np
import pytest
import torch
from helpers import study_settings

from quantmimo.designers.search.layout import Layout
from quantmimo.designers.search.starts import noiseless_words
from quantmimo.learning.small_links.anchors import coordinates, place_anchors
from quantmimo.learning.small_links.learned_starts import as_vectors
from quantmimo.learning.small_links.renewal import _by_added_rate
from quantmimo.learning.training.generations import Phase
from quantmimo.learning.training.setup import training_scenario
from quantmimo.link.adc import Adcs
from quantmimo.link.links import Links
from quantmimo.link.modes import squared_norms

LAYOUT = Layout.for_adcs(Adcs(3, 3), 2)


def random_shapes(seed):
    size = LAYOUT.size + LAYOUT.points + LAYOUT.modes
    return torch.tensor(np.random.default_rng(seed).standard_normal((20, size)))


def test_every_shape_is_a_design_on_the_budget():
    vectors = as_vectors(LAYOUT, random_shapes(0), torch.tensor([5.0, 0.2])).numpy()
    rows, thresholds, points = LAYOUT.split(vectors)
    probabilities = np.exp(vectors[:, LAYOUT.size :])
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    np.testing.assert_allclose((probabilities * squared_norms(points)).sum(axis=1), 1)
    np.testing.assert_allclose(squared_norms(rows), 1)
    assert (np.diff(thresholds) >= 0).all()


def test_at_high_snr_moving_power_keeps_each_point_in_its_cell():
    shapes, moved = random_shapes(1), random_shapes(2)
    moved[:, : LAYOUT.size] = shapes[:, : LAYOUT.size]
    before, after = (
        [
            noiseless_words(*LAYOUT.split(vector))
            for vector in as_vectors(LAYOUT, each, torch.tensor([1e6, 1e5])).numpy()
        ]
        for each in (shapes, moved)
    )
    np.testing.assert_array_equal(before, after)


@pytest.mark.parametrize(("scenario", "counts"), [("mimo", range(12, 26)), ("rayleigh", [64])])
def test_anchors_cover_the_scenario(scenario, counts):
    settings = study_settings(f"scenario={scenario}")
    anchors = place_anchors(
        settings.starts, training_scenario(settings), 2, settings.mdp.snr_range_db, 0
    )
    assert len(anchors.centres) in counts
    owners, links = anchors.draw(np.random.default_rng(0), 5)
    offsets = coordinates(links, Adcs(4)) - anchors.centres[owners]
    assert np.linalg.norm(offsets, axis=1).mean() < settings.starts.spacing_db


def test_coordinates_hold_only_what_the_designer_knows():
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    channels = np.stack([np.diag([2.0, 0.5]), turn @ np.diag([0.2, 0.05])])
    first, second = coordinates(Links.from_channels(channels, [0, 20], 2), Adcs(4))
    np.testing.assert_allclose(first, second)


def test_ranking_keeps_specialists_and_demotes_copies():
    best, copy, specialist, poor = [2, 2, 2], [2, 1.999, 1.999], [1, 1, 2.2], [1.5, 1.5, 1.5]
    assert _by_added_rate(np.array([copy, poor, specialist, best]).T) == [3, 2, 1, 0]


@pytest.mark.parametrize("total", [1, 7, 90, 1480])
def test_the_last_generation_is_ranked_and_never_renewed(total):
    settings = study_settings().starts
    phases = [Phase.at(step, total, settings) for step in range(total)]
    ends = [phase.renews for phase in phases if phase.is_last and not phase.polishing]
    assert ends == [True] * (len(ends) - 1) + [False]
    assert phases[-1].is_last
