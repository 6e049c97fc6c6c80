import signal
import sys
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from helpers import run_cli, trained
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint

from quantmimo import CoTraining, InputError, design
from quantmimo.learning.training import validation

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


def plain(*callbacks, module=None, ckpt_path=None, **settings):
    module = module or CoTraining(["experiment=smoke"])
    has_saver = any(isinstance(each, ModelCheckpoint) for each in callbacks)
    trainer = pl.Trainer(
        callbacks=list(callbacks), enable_checkpointing=has_saver, **QUIET | settings
    )
    trainer.fit(module, ckpt_path=ckpt_path)
    return trainer, module


@pytest.mark.parametrize("steps", [2, 7])
def test_a_global_step_is_a_round_and_ckpt_path_goes_on_from_it(smoke_run, steps):
    trainer, module = plain(max_steps=steps)
    assert trainer.global_step == module.round == steps
    trainer.save_checkpoint("part.ckpt")
    trainer, module = plain(ckpt_path="part.ckpt")
    assert trainer.global_step == module.round == 12
    assert arrays(module) == arrays(smoke_run / "checkpoints/last.ckpt")


def test_checkpoints_come_by_rounds_and_can_be_resumed(smoke_run):
    plain(ModelCheckpoint("counted", "{step}", every_n_train_steps=5, save_top_k=-1))
    assert sorted(path.name for path in Path("counted").iterdir()) == [
        "step=10.ckpt",
        "step=5.ckpt",
    ]
    _, module = plain(ckpt_path="counted/step=5.ckpt")
    assert arrays(module) == arrays(smoke_run / "checkpoints/last.ckpt")


def test_ckpt_path_takes_a_commands_own_checkpoint(smoke_run):
    plain(max_steps=6)[1].checkpoint(Path("ours.ckpt")).save()
    trainer, module = plain(ckpt_path="ours.ckpt")
    assert trainer.global_step == 12
    assert arrays(module) == arrays(smoke_run / "checkpoints/last.ckpt")


def test_max_time_stops_after_the_round():
    assert plain(max_time=timedelta(0))[1].round <= 1


def test_stock_callbacks_act_after_each_check_under_a_plain_trainer():
    followed = {"monitor": "validation/estimated_bits", "mode": "max"}
    stop = EarlyStopping(min_delta=5, patience=2, **followed)
    keep = ModelCheckpoint("kept", "{step}", save_top_k=-1, **followed)
    _, module = plain(stop, keep, module=CoTraining(["experiment=smoke", "validation.checks=12"]))
    assert module.round == 7
    assert sorted(path.stem for path in Path("kept").iterdir()) == ["step=5", "step=6", "step=7"]


def test_what_a_trainer_cannot_do_is_refused_with_what_can():
    for precision in ("64-true", "bf16-mixed"):
        with pytest.raises(InputError, match="32-true"):
            plain(precision=precision)
    with pytest.raises(InputError, match=r"trainer\.checkpoint_every_s"):
        plain(ModelCheckpoint(train_time_interval=timedelta(seconds=1)))
    with pytest.raises(InputError, match=r"val_loss, which is never logged.*validation/rate_bits"):
        plain(EarlyStopping("val_loss"))


class Peak(pl.Callback):
    """Logs a score that is best in round 6, and stops the job once in round 9."""

    def on_validation_epoch_end(self, trainer, module):
        module.log("peak", -abs(module.round - 6.0))
        if module.round == 9 and not Path("stopped").exists():
            Path("stopped").touch()
            signal.raise_signal(signal.SIGTERM)


def with_peak(monkeypatch, monitor):
    monkeypatch.setitem(sys.modules, "peaks", SimpleNamespace(Peak=Peak))
    keep = "_target_=pytorch_lightning.callbacks.ModelCheckpoint mode=max save_top_k=2"
    return [
        *["train", "experiment=smoke", "scenario=siso", "snr_db=5", "baselines=[]", "logger=none"],
        "validation.checks=12",
        "+callbacks.peak._target_=peaks.Peak",
        *(f"+callbacks.keep.{key}" for key in [*keep.split(), f"monitor={monitor}"]),
    ]


def test_a_run_that_is_stopped_moved_and_resumed_keeps_its_best_checkpoints(monkeypatch):
    assert run_cli(*with_peak(monkeypatch, "peak"), "hydra.run.dir=run") == 128 + signal.SIGTERM
    Path("run").rename("moved")
    assert run_cli("train", "resume=moved") == 0
    kept = sorted(path.stem for path in Path("moved/checkpoints").glob("epoch*"))
    assert kept == ["epoch=0-step=5", "epoch=0-step=6"]


def test_a_monitor_that_no_callback_logs_is_named(monkeypatch, capsys):
    assert run_cli(*with_peak(monkeypatch, "peek"), "hydra.run.dir=run") == 1
    assert "monitor is peek, which this run never logs" in capsys.readouterr().err
