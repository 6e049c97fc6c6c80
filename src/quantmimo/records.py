"""Nested plain values, as YAML and JSON hold them, before or after they are checked."""

from typing import Any

Config = dict[str, Any]  # A composed Hydra config, or one group of it.
Record = dict[str, Any]  # Something stored: a design's line, its details, a part of a checkpoint.
