"""The MDP on a wideband link. It walks as that of real sizes does, with other parts."""

from dataclasses import dataclass

import numpy as np

from quantmimo.config.settings import NeuralEstimatorSettings
from quantmimo.estimators.band import BandEstimator
from quantmimo.estimators.interface import Estimator
from quantmimo.estimators.objectives import Objective
from quantmimo.link.band_layout import BandLayout, BandSolution
from quantmimo.link.impairments import Impairment
from quantmimo.rl.user_mdp import WalkingMdp


@dataclass(frozen=True)
class BandMdp(WalkingMdp[BandLayout]):
    links_at_once = 16

    def solution(self, states: np.ndarray) -> BandSolution:
        return BandSolution(self.layout, states)

    def neural_estimator(
        self, impairment: Impairment | None, settings: NeuralEstimatorSettings, objective: Objective
    ) -> Estimator:
        return BandEstimator(self.layout, settings, objective)

    def references(self, impairment: Impairment | None) -> dict[str, Estimator]:
        return {}
