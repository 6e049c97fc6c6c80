import pytest
from helpers import LOOP_KEYS, trained


@pytest.fixture(scope="session")
def loop_policy(tmp_path_factory):
    brief = "logger=none trainer.rounds=10 trainer.warmup_rounds=2 validation.checks=1"
    brief += " adaptation.frames=4 adaptation.pilots=64 algorithm.learning_rate=0.004"
    folder = tmp_path_factory.mktemp("loop")
    trained(folder, *LOOP_KEYS.split(), *brief.split())
    return folder / "checkpoints/last.ckpt"
