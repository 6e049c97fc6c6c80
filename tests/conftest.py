import copy
import gc
import logging
import os
import pickle
from functools import cache
from pathlib import Path

os.environ.update(WANDB_ERROR_REPORTING="false", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")])
)

import pytest
from helpers import run_cli
from hydra._internal import defaults_list
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import ConfigRepository
from hydra._internal.hydra import Hydra
from hypothesis import settings
from omegaconf import base

from quantmimo.designers.guides import Stage
from quantmimo.report.style import Plate
from quantmimo.runtime.compiled import set_threads
from quantmimo.runtime.packaged import config_directory

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
gc.set_threshold(100_000)  # With torch loaded, each full collection takes a tenth of a second.


@pytest.fixture(autouse=True)
def isolated(monkeypatch, tmp_path):
    for name in (
        "WANDB_API_KEY",
        "WANDB_IDENTITY_TOKEN_FILE",
        "WANDB_BASE_URL",
        "WANDB_MODE",
        "WANDB_PROJECT",
        "WANDB_ENTITY",
    ):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("NETRC", str(tmp_path / "no-netrc"))
    monkeypatch.chdir(tmp_path)
    # The other core has a test worker of its own. Tests of threads ask for theirs.
    monkeypatch.setattr("quantmimo.commands.job.available_cores", lambda: 1)
    set_threads(1)
    monkeypatch.setattr(os, "fsync", lambda _: None)  # No test cuts the power.
    yield
    # A command leaves Hydra's handlers behind, on a stream that pytest then closes.
    for handler in logging.getLogger().handlers[:]:
        if handler.name in ("console", "file"):
            logging.getLogger().removeHandler(handler)


@pytest.fixture(scope="session", autouse=True)
def composed_once():
    """Composing a config takes most of a short run's time, and Hydra does it twice for each."""
    load, get_mode, parsed = ConfigRepository.load_config, Hydra.get_mode, {}

    def remembered(repository, config_path):
        folders = {source.path for source in repository.sources if source.scheme() == "file"}
        if folders != {str(config_directory())}:
            return load(repository, config_path)
        if config_path not in parsed:
            parsed[config_path] = pickle.dumps(load(repository, config_path))
        return pickle.loads(parsed[config_path])

    merge = ConfigLoaderImpl._compose_config_from_defaults_list

    def merged(loader, defaults, repo):
        folders = {source.path for source in repo.get_sources() if source.scheme() == "file"}
        if folders != {str(config_directory())}:
            return merge(loader, defaults, repo)
        if (key := repr(defaults)) not in parsed:
            parsed[key] = pickle.dumps(merge(loader, defaults, repo))
        return pickle.loads(parsed[key])

    def mode_if_asked(hydra, config_name, overrides):
        return get_mode(hydra, config_name, overrides) if "hydra.mode" in str(overrides) else None

    ConfigRepository.load_config, Hydra.get_mode = remembered, mode_if_asked
    ConfigLoaderImpl._compose_config_from_defaults_list = merged
    defaults_list._create_interpolation_map = lambda *_: None  # No list of defaults interpolates.


@pytest.fixture(scope="session", autouse=True)
def copied_quickly():
    """Hydra copies every node of a config several times, and parses each interpolation anew."""

    def copied(metadata, memo):
        twin = object.__new__(type(metadata))
        caches = metadata.resolver_cache
        own = {"flags": copy.copy(metadata.flags)}
        own["resolver_cache"] = copy.deepcopy(caches, memo) if caches else caches.copy()
        vars(twin).update(vars(metadata), **own)
        return twin

    base.Metadata.__deepcopy__, base.parse = copied, cache(base.parse)


@pytest.fixture(scope="session", autouse=True)
def render():
    """Figures are always built, but rendering them takes most of a short run's time."""
    save, Plate.save = Plate.save, lambda *_: b""
    return save


@pytest.fixture(autouse=True)
def rendered_if_marked(request, monkeypatch, render):
    marker = request.node.get_closest_marker("renders")

    def save(plate, directory):
        return render(plate, directory) if not marker.args or plate.name in marker.args else b""

    if marker:
        monkeypatch.setattr(Plate, "save", save)


@pytest.fixture
def few_samples(monkeypatch):
    """`design` scores as it does for a large stack."""
    monkeypatch.setattr("quantmimo.evaluation.designing.SCORING_BUDGET", 1)


@pytest.fixture
def few_errors(monkeypatch):
    """Means over the CSI error are rough."""
    for name in ("rates.raters.interface.CHOOSING_DRAWS", "evaluation.loop.ERROR_DRAWS"):
        monkeypatch.setattr(f"quantmimo.{name}", 8)


@pytest.fixture
def brief_ascent(monkeypatch):
    """For tests that need a design on small constrained hardware, but not a good one."""
    for stage, size in {"EXPLORING": (10, 128), "POLISHING": (10, 256), "JUDGING": 2**11}.items():
        monkeypatch.setattr(f"quantmimo.designers.search.projected_search.{stage}", size)


@pytest.fixture
def hasty(monkeypatch, few_samples, few_errors):
    """Judges and rivals take few samples and steps. Which design wins is not at stake here.

    Nothing that a rate table depends on may change here, because the tables are kept on disk.
    """
    for name, value in {
        "adaptation.bayesian.FRAME_STEPS": (4, 25),
        "designers.ascent.ROUNDED_STAGES": [Stage(1, 10, 128, 1.0)],
        "designers.band_steps.MOST_TRIES": 1,
        "designers.band_steps.SAMPLES": 2**10,
        "designers.best_of.CLOSE_CALL_SAMPLES": 2**10,
        "designers.best_of.GLANCE_SAMPLES": 2**10,
        "designers.best_of.SAMPLES": 2**10,
        "designers.guides.DecoderGuide.between_frames": [Stage(1, 2, 256, 0.3)],
        "designers.guides.DecoderGuide.compensating": [Stage(1, 10, 128, 0.5)],
        "designers.guides.DecoderGuide.refining": [Stage(1, 5, 128, 0.4)],
        "designers.guides.DecoderGuide.searching": [Stage(2, 10, 128, 1.0, 0.1)],
        "designers.guides.SpectralGuide.between_frames": [Stage(1, 5, 0, 1.5)],
        "designers.guides.SpectralGuide.compensating": [Stage(1, 10, 0, 3.0)],
        "designers.guides.SpectralGuide.refining": [Stage(1, 5, 0, 3.0)],
        "designers.guides.SpectralGuide.searching": [Stage(1, 10, 0, 1.0)],
        "designers.power_control.LEVELS": 2,
        "designers.power_control.SAMPLES": 2**13,
        "designers.power_control.STEPS_DB": (),
        "designers.recipes.RecipeSpace.searched": lambda space, *_: space.textbook(),
        "designers.recipes.STEP_SCALES": (1.0,),
        "designers.rivals.phase_ascent.STEPS": 1,
        "designers.search.projected_search.EXPLORING": (1, 32),
        "designers.search.projected_search.JUDGING": 32,
        "designers.search.projected_search.POLISHING": (1, 32),
        "evaluation.loop.FEW_SAMPLES": 2**12,
        "rates.quick.USES": (2**9, 2**11),
        "rates.raters.interface.CHOOSING_DRAWS": 2,
        "rates.raters.interface.LEAST_DRAWS": 2,
        "rates.raters.interface.SAMPLES_PER_ERROR": 2**10,
        "rates.user_rates.COUNTED_USES": (2**11, 2**11),
    }.items():
        monkeypatch.setattr(f"quantmimo.{name}", value)


@pytest.fixture
def rough(monkeypatch, hasty):
    """Rates are rough too. For tests that ask whether a job runs, or whether its result moves."""
    for name, value in {
        "adaptation.bayesian.FRAME_STEPS": (4, 8),
        "designers.guides.DecoderGuide.searching": [Stage(2, 4, 128, 1.0, 0.1)],
        "designers.guides.SpectralGuide.searching": [Stage(1, 4, 0, 1.0)],
        "detection.pilots.ROUNDS": 2,
        "evaluation.designing.SCORING_SAMPLES": (2**13, 2**13),
        "learning.training.validation.MAX_SAMPLES": 2**12,
        "rates.quick.USES": (2**9, 2**9),
        "rates.raters.band.QUICK_SAMPLES": 2**13,
        "rates.raters.interface.QUICK_SAMPLES": 2**13,
        "rates.scoring.AUDIT_SAMPLES": 2**13,
        "rates.wideband.FEWEST_LAYERS": 2,
        "rates.wideband.LEAST_LAYERED": 3,
    }.items():
        monkeypatch.setattr(f"quantmimo.{name}", value)


@pytest.fixture
def first_reason_only(monkeypatch):
    """A refusal does not look for further reasons, or for a command that runs."""
    monkeypatch.setattr("quantmimo.commands.runner.explained", lambda error, *_: str(error))


@pytest.fixture(scope="session")
def smoke_run(tmp_path_factory):
    """A finished run of the default scenario."""
    directory = tmp_path_factory.mktemp("smoke")
    assert not run_cli("train", "experiment=smoke", "logger=none", f"hydra.run.dir={directory}")
    return directory
