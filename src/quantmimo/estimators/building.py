"""The estimator that a config names."""

from torch import nn

from quantmimo.config.settings import ExactEstimatorSettings, NeuralEstimatorSettings, StudySettings
from quantmimo.errors import InputError
from quantmimo.estimators.interface import Estimator
from quantmimo.estimators.neural import NeuralEstimator
from quantmimo.estimators.neural_chain import NeuralChainEstimator
from quantmimo.estimators.objectives import Objective
from quantmimo.link.impairments import build_impairment
from quantmimo.link.layout import Layout
from quantmimo.link.user_layout import UserLayout
from quantmimo.runtime.components import build, target_class

OUR_KEYS = (*NeuralEstimatorSettings.model_fields, *ExactEstimatorSettings.model_fields)
OBJECTIVE_KEYS = ("alpha", "average_rate", "clip", "gap_bits")  # The networks read none of these.


def build_estimator(layout: Layout, settings: StudySettings) -> Estimator:
    """`_target_` is an Estimator, or an Objective for our discriminator to be trained on."""
    record = settings.estimator.model_dump()
    impairment = build_impairment(settings.impairment_record)
    kind = target_class("estimator", record, nn.Module)
    if issubclass(kind, Estimator):
        return build("estimator", kind, record, layout, impairment, ours=OUR_KEYS)
    if not issubclass(kind, Objective):
        raise InputError(f"estimator._target_: {kind.__name__} is no Estimator or Objective class.")
    if not isinstance(settings.estimator, NeuralEstimatorSettings):
        raise InputError(
            "An Objective needs the networks' keys: put /_neural in its defaults list."
        )
    objective = build("estimator", kind, record, ours=OUR_KEYS)
    if isinstance(layout, UserLayout):
        return NeuralChainEstimator(layout, impairment, settings.estimator, objective)
    given_logits = settings.mdp.starts == "learned"
    return NeuralEstimator(layout, impairment, settings.estimator, objective, given_logits)
