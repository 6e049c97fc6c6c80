"""Composing a config takes much of a short run's time. Tests in new processes use stock Hydra."""

import copy
from functools import cache

from hydra._internal import defaults_list
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import ConfigRepository
from hydra._internal.hydra import Hydra
from omegaconf import DictConfig, ListConfig, base

from quantmimo.runtime.packaged import config_directory

load, get_mode = ConfigRepository.load_config, Hydra.get_mode
merge = ConfigLoaderImpl._compose_config_from_defaults_list
remembered = {}


def once(key, sources, compute):
    """Only the package's own files are sure not to change."""
    if {each.path for each in sources if each.scheme() == "file"} != {str(config_directory())}:
        return compute()
    if key not in remembered:
        remembered[key] = compute()
    return copy.deepcopy(remembered[key])


def loaded_once(repository, config_path):
    return once(config_path, repository.sources, lambda: load(repository, config_path))


def merged_once(loader, defaults, repo):
    return once(repr(defaults), repo.get_sources(), lambda: merge(loader, defaults, repo))


def mode_if_asked(hydra, config_name, overrides):
    """Hydra would compose the whole config a second time, to read this one key."""
    return get_mode(hydra, config_name, overrides) if "hydra.mode" in str(overrides) else None


def copied(node, parent):
    """OmegaConf's deep copy, without validating each node again."""
    twin, metadata = object.__new__(type(node)), object.__new__(type(node._metadata))
    own, caches = twin.__dict__, node._metadata.resolver_cache
    metadata.__dict__.update(node._metadata.__dict__)
    metadata.flags = metadata.flags.copy()
    metadata.resolver_cache = copy.deepcopy(caches) if caches else caches.copy()
    own.update(node.__dict__, _metadata=metadata, _parent=parent, _flags_cache=None)
    content = own.get("_content")
    if isinstance(content, dict):
        own["_content"] = {key: copied(child, twin) for key, child in content.items()}
    elif isinstance(content, list):
        own["_content"] = [copied(child, twin) for child in content]
    return twin


def install():
    ConfigRepository.load_config, Hydra.get_mode = loaded_once, mode_if_asked
    ConfigLoaderImpl._compose_config_from_defaults_list = merged_once
    defaults_list._create_interpolation_map = lambda *_: None  # No list of defaults interpolates.
    DictConfig.__deepcopy__ = ListConfig.__deepcopy__ = lambda node, _: copied(node, node._parent)
    base.parse = cache(base.parse)
