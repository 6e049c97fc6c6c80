"""The estimator that a config names."""

from collections.abc import Callable

from torch import nn

from quantmimo.config.fields import Component
from quantmimo.config.learning_settings import ExactEstimatorSettings, NeuralEstimatorSettings
from quantmimo.designers.search.parameterisation import Parameterisation
from quantmimo.errors import InputError
from quantmimo.learning.estimators.interface import Estimator
from quantmimo.learning.estimators.objectives import Objective
from quantmimo.link.impairments import Impairment
from quantmimo.runtime.components import build, target_class

OUR_KEYS = (*NeuralEstimatorSettings.model_fields, *ExactEstimatorSettings.model_fields)
OBJECTIVE_KEYS = ("alpha", "average_rate", "clip", "gap_bits")  # The networks read none of these.
Neural = Callable[[Impairment | None, NeuralEstimatorSettings, Objective], Estimator]


def build_estimator(
    layout: Parameterisation, settings: Component, impairment: Impairment | None, neural: Neural
) -> Estimator:
    """`_target_` is an Estimator, or an Objective for the `neural` estimator to be trained on."""
    record = settings.model_dump()
    kind = target_class("estimator", record, nn.Module)
    if issubclass(kind, Estimator):
        return build("estimator", kind, record, layout, impairment, ours=OUR_KEYS)
    if not issubclass(kind, Objective):
        raise InputError(f"estimator._target_: {kind.__name__} is no Estimator or Objective class.")
    if not isinstance(settings, NeuralEstimatorSettings):
        raise InputError(
            "An Objective needs the networks' keys: put /_neural in its defaults list."
        )
    objective = build("estimator", kind, record, ours=OUR_KEYS)
    return neural(impairment, settings, objective)
