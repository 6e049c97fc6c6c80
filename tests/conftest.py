import gc
import logging
import os
from pathlib import Path

os.environ.update(WANDB_ERROR_REPORTING="false", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")])
)

import pytest
import quick_hydra
from helpers import run_cli
from hypothesis import settings

from quantmimo.designers.guides import Stage
from quantmimo.report.style import Plate
from quantmimo.runtime.compiled import set_threads

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
quick_hydra.install()
gc.set_threshold(100_000)  # With torch loaded, each full collection takes a tenth of a second.


def pytest_collection_finish():
    gc.freeze()  # What is imported by now stays, and later collections need not look at it.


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
def render():
    """Figures are always built, but rendering them takes most of a short run's time."""
    save, Plate.save = Plate.save, lambda *_: b""
    return save


@pytest.fixture(autouse=True)
def rendered_if_marked(request, monkeypatch, render):
    marker = request.node.get_closest_marker("renders")

    def save(plate, directory):
        is_asked = any(map((directory / plate.name).match, marker.args or ["*"]))
        return render(plate, directory) if is_asked else b""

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
        "designers.best_of.FINALISTS": 1,
        "detection.expectation_propagation.ROUNDS": 3,
        "detection.maximum_likelihood.BOX_DRAWS": 4,
        "detection.maximum_likelihood.FITTED_USES": 512,
        "detection.pilots.PRICE_STEPS": 2,
        "detection.pilots.ROUNDS": 2,
        "evaluation.designing.SCORING_SAMPLES": (2**13, 2**13),
        "learning.training.validation.MAX_SAMPLES": 2**12,
        "link.hardware.nulling.CANCELLING_STEPS": 2,
        "link.hardware.nulling.DUAL_STEPS": 2,
        "rates.bracket.USES": (2**9, 2**11),
        "rates.enumerated.REPLICATES": 8,
        "rates.judging.METRIC_SCALES": (1.0,),
        "rates.layers.FIRST_ROUNDS": 3,
        "rates.quick.USES": (2**9, 2**9),
        "rates.raters.band.QUICK_SAMPLES": 2**13,
        "rates.raters.interface.QUICK_SAMPLES": 2**13,
        "rates.scoring.AUDIT_SAMPLES": 2**13,
        "rates.user_rates.COUNTED_USES": (2**9, 2**9),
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
