"""Design MIMO receivers with few, coarse ADCs. The public API is `__all__`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from quantmimo import nn
    from quantmimo.adaptation.testbed import SimulatedTestbed, Testbed
    from quantmimo.adapting import adapt
    from quantmimo.api import design, design_many, detect, draw_channels
    from quantmimo.designers.interface import Designer
    from quantmimo.designers.users import UsersProblem as Problem
    from quantmimo.detection.interface import Detected, Detector, Reception
    from quantmimo.detection.stage import Detection
    from quantmimo.errors import InputError, QuantmimoError, QuantmimoWarning
    from quantmimo.files.channel_files import load_channels
    from quantmimo.files.designs import load_designs, save_designs
    from quantmimo.learning.estimators.interface import Estimate, Estimator
    from quantmimo.learning.estimators.objectives import Objective
    from quantmimo.learning.policy import Policy
    from quantmimo.learning.training.module import CoTraining
    from quantmimo.link.channel_models import ChannelModel
    from quantmimo.link.design import Design
    from quantmimo.link.hardware.power import PowerModel
    from quantmimo.link.impairments import Conditions, Impairment
    from quantmimo.link.streams import Stream
    from quantmimo.policies import load_policy
    from quantmimo.rates.scoring import gaussian_rate, score
    from quantmimo.report.notebook import plot, table

__all__ = [
    "ChannelModel",
    "CoTraining",
    "Conditions",
    "Design",
    "Designer",
    "Detected",
    "Detection",
    "Detector",
    "Estimate",
    "Estimator",
    "Impairment",
    "InputError",
    "Objective",
    "Policy",
    "PowerModel",
    "Problem",
    "QuantmimoError",
    "QuantmimoWarning",
    "Reception",
    "SimulatedTestbed",
    "Stream",
    "Testbed",
    "adapt",
    "design",
    "design_many",
    "detect",
    "draw_channels",
    "gaussian_rate",
    "load_channels",
    "load_designs",
    "load_policy",
    "nn",
    "plot",
    "save_designs",
    "score",
    "table",
]

# Names load on first use, so that `--help` is quick and search never imports torch.
_HOMES = {
    "adaptation.testbed": ("SimulatedTestbed", "Testbed"),
    "adapting": ("adapt",),
    "api": ("design", "design_many", "detect", "draw_channels"),
    "detection.interface": ("Detected", "Detector", "Reception"),
    "detection.stage": ("Detection",),
    "designers.interface": ("Designer",),
    "link.channel_models": ("ChannelModel",),
    "report.notebook": ("plot", "table"),
    "errors": ("InputError", "QuantmimoError", "QuantmimoWarning"),
    "files.channel_files": ("load_channels",),
    "files.designs": ("load_designs", "save_designs"),
    "link.design": ("Design",),
    "link.impairments": ("Conditions", "Impairment"),
    "link.hardware.power": ("PowerModel",),
    "link.streams": ("Stream",),
    "learning.estimators.interface": ("Estimate", "Estimator"),
    "learning.estimators.objectives": ("Objective",),
    "policies": ("load_policy",),
    "learning.policy": ("Policy",),
    "learning.training.module": ("CoTraining",),
    "rates.scoring": ("gaussian_rate", "score"),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("quantmimo")
    if name == "nn":
        return import_module("quantmimo.nn")
    if name == "Problem":
        return import_module("quantmimo.designers.users").UsersProblem
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"quantmimo.{module}"), name)
    raise AttributeError(f"module 'quantmimo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
