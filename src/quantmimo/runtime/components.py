"""Building a class, ours or a user's, from its `_target_` and its keys."""

import inspect
import sys
from collections.abc import Collection, Mapping
from importlib import import_module
from typing import Any, TypeVar

from quantmimo.errors import InputError

Component = TypeVar("Component")
# What a config without a `_target_` means.
POLICY = "quantmimo.learning.policy.TwoNetworks"
USER_POLICY = "quantmimo.learning.real_sizes.user_policy.UserNetwork"
ESTIMATORS = {
    "blahut_arimoto": "quantmimo.learning.estimators.exact.ExactEstimator",
    "auxiliary_decoder": "quantmimo.learning.estimators.chain.AuxiliaryDecoder",
    "cortical": "quantmimo.learning.estimators.objectives.Cortical",
    "mine": "quantmimo.learning.estimators.objectives.Mine",
    "smile": "quantmimo.learning.estimators.objectives.Smile",
    "mmie": "quantmimo.learning.estimators.objectives.Mmie",
}
OUR_MODULES = (
    "quantmimo.learning.estimators.chain",
    "quantmimo.learning.estimators.exact",
    "quantmimo.learning.estimators.objectives",
    "quantmimo.files.formats.format_3_policy",
    "quantmimo.files.formats.format_4_policies",
    "quantmimo.link.impairments",
    "quantmimo.learning.policy",
    "quantmimo.learning.real_sizes.user_policy",
    "quantmimo.learning.training.selection",
)


def target_class(key: str, record: Mapping[str, Any], base: type[Component]) -> type[Component]:
    """Records travel in files, so they cannot import code: only our own modules load on demand."""
    module, _, name = str(record.get("_target_", "")).rpartition(".")
    if not module:
        raise InputError(f"{key} needs a _target_ of the form module.Class: got {dict(record)}.")
    if module in OUR_MODULES:
        import_module(module)
    if module not in sys.modules:
        raise InputError(
            f"{key} is defined in the module '{module}', which is not loaded. If you trust it, "
            f"add imports=[{module}] to the command, or import it first in Python."
        )
    kind = vars(sys.modules[module]).get(name)
    if not (isinstance(kind, type) and issubclass(kind, base)):
        wanted = f"{base.__module__.partition('.')[0]}.{base.__name__}"
        raise InputError(f"{key}._target_: {module}.{name} is no {wanted} class.")
    return kind


def build(
    key: str,
    kind: type[Component],
    record: Mapping[str, Any],
    *given: object,
    ours: Collection[str] = (),
) -> Component:
    """`kind(*given, **record)`. It may ignore the keys in `ours`, which our own files set."""
    taken = inspect.signature(kind).parameters
    arguments = {
        name: value
        for name, value in record.items()
        if name not in ("name", "_target_") and (name not in ours or name in taken)
    }
    try:
        return kind(*given, **arguments)
    except TypeError as error:
        raise InputError(f"The keys of {key} do not fit {kind.__name__}: {error}.") from error


def unread_keys(key: str, kind: type, ours: Collection[str]) -> tuple[str, ...]:
    """Those that `build` keeps from this class."""
    taken = ("name", *inspect.signature(kind).parameters)
    return tuple(f"{key}.{name}" for name in ours if name not in taken)


def target_modules(config: Mapping[str, Any]) -> list[str]:
    """The modules that a config's components come from."""
    records = [config.get(key) for key in ("impairment", "estimator", "policy")]
    for key in ("callbacks", "designers", "scenario", "adaptation"):
        records += config[key].values() if isinstance(config.get(key), dict) else ()
    detection = config.get("detection")
    if isinstance(detection, dict) and isinstance(detection.get("own"), dict):
        records += detection["own"].values()
    targets = (str(record.get("_target_", "")) for record in records if isinstance(record, dict))
    modules = (target.rpartition(".")[0] for target in targets)
    return [module for module in modules if module and module not in OUR_MODULES]
