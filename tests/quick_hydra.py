"""Spares Hydra the work that it would repeat in each of a thousand commands.

The configs are the same: jobs in other processes use Hydra as it is, and are compared with ours.
"""

import io
import pickle
from functools import cache

from hydra._internal import defaults_list
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.hydra import Hydra
from omegaconf import OmegaConf

read_mode = Hydra.get_mode
load = OmegaConf.load
merge = ConfigLoaderImpl._compose_config_from_defaults_list
list_choices = defaults_list._create_interpolation_map
merges = {}


def mode(hydra, config_name, overrides):
    """Hydra composes each config a second time, only to read `hydra.mode`."""
    return read_mode(hydra, config_name, overrides) if "hydra.mode" in str(overrides) else None


@cache
def parsed(text):
    return pickle.dumps(load(io.StringIO(text)))  # Unpickling is the quickest deep copy.


def loaded(file):
    return pickle.loads(parsed(file.read())) if hasattr(file, "read") else load(file)


def merged(loader, defaults, repo):
    """The chosen files, before any key is overridden. A test's own files may change."""
    sources = repo.get_sources()
    if any("command-line" in source.provider for source in sources):
        return merge(loader, defaults, repo)
    key = repr([[source.path for source in sources], [vars(each) for each in defaults]])
    if key not in merges:
        merges[key] = pickle.dumps(merge(loader, defaults, repo))
    return pickle.loads(merges[key])


def choices(overrides, defaults, self_added):
    is_needed = any(each.is_interpolation() for each in defaults)
    return list_choices(overrides, defaults, self_added) if is_needed else None


def install():
    Hydra.get_mode = mode
    OmegaConf.load = staticmethod(loaded)
    ConfigLoaderImpl._compose_config_from_defaults_list = merged
    defaults_list._create_interpolation_map = choices
