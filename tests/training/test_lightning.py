import numpy as np
import pytorch_lightning as pl
import torch
from helpers import trained

from quantmimo import CoTraining, design
from quantmimo.training import validation

QUIET = {"accelerator": "cpu", "logger": False, "enable_progress_bar": False, "max_epochs": 1}


def arrays(source):
    found = design(np.eye(2), 12, checkpoint=source, refine=False)
    return found.combiner.tolist(), found.constellation.tolist(), found.rate_bits


def test_a_plain_trainer_gives_the_commands_policy_and_reloads_it(smoke_run):
    torch.set_num_threads(1)
    module = CoTraining(["experiment=smoke"])
    untrained = arrays(module)
    trainer = pl.Trainer(**QUIET)
    trainer.fit(module)
    ours, theirs = smoke_run / "checkpoints/last.ckpt", trainer.checkpoint_callback.best_model_path
    assert arrays(module) == arrays(theirs) == arrays(ours) != untrained
    for path in (ours, theirs):
        assert arrays(CoTraining.load_from_checkpoint(path)) == arrays(module)


def test_a_plain_trainer_resumes_from_its_own_checkpoint(smoke_run):
    first = pl.Trainer(limit_train_batches=7, enable_checkpointing=False, **QUIET)
    first.fit(CoTraining(["experiment=smoke"]))
    first.save_checkpoint("half.ckpt")
    module = CoTraining.load_from_checkpoint("half.ckpt")
    assert module.round == 7
    pl.Trainer(enable_checkpointing=False, **QUIET).fit(module)
    assert arrays(module) == arrays(smoke_run / "checkpoints/last.ckpt")


def test_selection_follows_the_estimate_and_keeps_the_scored_weights(tmp_path, monkeypatch):
    check, estimates = validation.Validation.check, iter([9, 9, 9, 9, 1, 3, 2, 2, 2, 2, 2, 2])
    with monkeypatch.context() as patch:
        patch.setattr(
            validation.Validation,
            "check",
            lambda self: check(self) | {"validation/estimated_bits": float(next(estimates))},
        )
        chosen = (
            "callbacks=[early_stopping,best_checkpoint]",
            "callbacks.early_stopping.patience=2",
        )
        module = trained(tmp_path, "experiment=smoke", "validation.checks=12", *chosen)
    last, best = (
        CoTraining.load_from_checkpoint(tmp_path / f"checkpoints/{n}.ckpt")
        for n in ("last", "best")
    )
    assert (module.round, last.finished, best.round) == (8, True, 6)
    assert (
        best.validation.check()["validation/rate_bits"] == best.history[-1]["validation/rate_bits"]
    )


def test_lightnings_own_callbacks_work(tmp_path):
    keys = {
        "_target_": "pytorch_lightning.callbacks.ModelCheckpoint",
        "monitor": "validation/rate_bits",
        "mode": "max",
        "filename": "theirs",
    }
    trained(
        tmp_path, "experiment=smoke", *(f"+callbacks.keep.{name}={v}" for name, v in keys.items())
    )
    assert CoTraining.load_from_checkpoint(tmp_path / "checkpoints/theirs.ckpt").round == 12
