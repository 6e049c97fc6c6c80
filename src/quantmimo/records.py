"""Nested plain values, as YAML and JSON hold them, before or after they are checked."""

from typing import Any

import numpy as np

Config = dict[str, Any]  # A composed Hydra config, or one group of it.
Record = dict[str, Any]  # Something stored: a design's line, its details, a part of a checkpoint.


def plain(value: Any) -> Any:
    """With Python's numbers in place of NumPy's, which strict checks and JSON do not take."""
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list):
        return [plain(each) for each in value]
    return value.item() if isinstance(value, np.generic) else value
