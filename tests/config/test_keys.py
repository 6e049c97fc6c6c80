"""Every key changes the result of the command that takes it, or is refused, or is listed here."""

import hashlib
import io
import json
import re
import shutil
from contextlib import redirect_stderr
from functools import cache

import numpy as np
import pytest
import torch
from helpers import complex_normal, random_design, run_cli
from hydra import compose, initialize_config_dir

from quantmimo import cli, design, save_designs
from quantmimo.config.sizes import resolved_config
from quantmimo.errors import InputError
from quantmimo.evaluation import closed_loop, methods
from quantmimo.files.run_record import flattened, is_under

EXCEPTIONS = {
    "threads": "Results do not depend on it.",
    "overwrite": "It decides whether the job runs.",
    "imports": "It loads the classes that other keys name.",
    "resume": "It says where to go on, to the same result.",
    "logger": "It says where results are sent.",
    "trainer.accelerator": "It says where the networks run.",
    "trainer.checkpoint_every_s": "It says when to save.",
    "trainer.progress_bar": "It is for the console.",
    "trainer.log_every": "It says when to log.",
    "scenario.name": "It is a label.",
    "power.name": "It is a label.",
    "policy.name": "It is a label.",
    "figure": "It chooses a figure, which the tests of figures cover.",
    "mixture": "It replaces the link, which the tests of the pretrained policy cover.",
    "explore": "It ranks architectures, which the tests of exploring cover.",
    "power.switch_w": "It prices switches, which the tests of power cover.",
    "runs": "It is the report's input, which the tests of reports cover.",
}
# It acts only on a state with every point over budget, which training meets and a short walk not.
RARELY_ACTS = "evaluate", "mdp.power_penalty"
UNWRITTEN = "report", "power"  # No page is written here. The tests of exploring price one anew.

TINY = (
    "experiment=smoke logger=none scenario=siso adc.count=2 snr_db=8 baselines=[] trainer.rounds=2 "
    "trainer.warmup_rounds=1 validation.checks=0 starts.anchors=2 starts.members=4 "
    "policy.receiver_widths=[4] policy.constellation_widths=[4] estimator.discriminator_widths=[4] "
    "estimator.samples=4 algorithm.trajectories=4 trainer.estimator_steps=1 "
    "inference.scoring_samples=4096 inference.effort=2 inference.max_steps=2"
)
BASES = {
    "design": "scenario=siso adc.count=2 snr_db=8 search.effort=0.02",
    "train": TINY,
    "evaluate": "checkpoint={files}/last.ckpt",
    "score": "designs={files}/d.jsonl samples=1024",
    "report": "runs={files}",
    "theorem": "m=2 delta=0.5",
}
FILE = "channel.file={files}/h.npz channel.key=H"
JAMMED = "scenario.receive_antennas=2 interference.file={files}/h.npz"
FADING = "scenario.fading=true scenario.draws=1"
DRIFT = "scenario.drift=0.1 scenario.draws=1 scenario.steps=2"
FIXED = "mdp.starts=portfolio ~starts.anchors ~starts.members"
SHIFTERS = "scenario.complex=true scenario.receive_antennas=2 receiver=phase_shifters"
UNEQUAL = f"{FADING} scenario.transmit_antennas=2 input=qam input.order=2"
UNEQUAL += " ~starts.anchors ~starts.members ~policy.constellation_widths"
BAND = f"{FADING} {SHIFTERS} input=qam adc.bits=2 ofdm.subcarriers=4 ofdm.taps=2 ~starts.anchors"
BAND += " ~starts.members ~policy.constellation_widths ~estimator.discriminator_widths"
BAND_FILE = f"{BAND} {FILE} ~scenario.fading ~scenario.draws ~ofdm.taps"
BAND_JAMMED = f"{BAND} {JAMMED} interference.key=C"
BRUTE = "baselines=[brute_force]"
SAMPLED = "impairment=comparator_noise"
# Two rounds show that a link has changed, but some keys of learning act only later.
LEARNING, LEARNING_KEYS = "trainer.rounds=4", ("algorithm", "starts", "trainer", "validation")
LONG = "algorithm.restart_probability=0"
# A key's other value, and what else it needs to matter. Any other number is doubled.
CHANGES = {
    "seed": (1, FADING),
    "power.shared_w": (0.1, ""),
    "snr_db": (3, ""),
    "scenario.transmit_antennas": (2, ""),
    "scenario.receive_antennas": (2, ""),
    "scenario.complex": (True, FILE),
    "scenario.fading": (True, ""),
    "scenario.paths": (2, f"{FADING} scenario.complex=true"),
    "scenario.model": (
        "{_target_:quantmimo.link.channel_models.FewPaths,paths:1}",
        f"{FADING} scenario.complex=true scenario.receive_antennas=2",
    ),
    "scenario.drift": (0.2, DRIFT),
    "scenario.draws": (2, FADING),
    "scenario.steps": (1, DRIFT),
    "adc.count": (1, ""),
    "adc.levels": (3, ""),
    "adc.bits": (2, ""),
    "adc.thresholds": ("uniform", ""),
    "channel.file": ("{files}/other.npy", ""),
    "channel.key": ("G", FILE),
    "channel.axes": ("[tx,rx]", FILE),
    "channel.select": ("{user:1}", f"{FILE} channel.key=S channel.axes=[user,rx,tx]"),
    "channel.header": (True, "channel.file={files}/h.csv"),
    "channel.normalize": (True, FILE),
    "channel.order": ("fft", f"{BAND_FILE} channel.key=C channel.axes=[carrier,rx,tx]"),
    "channel.delays": (
        "late",
        f"{BAND_FILE} channel.key=C channel.axes=[path,rx,tx] channel.delays=soon",
    ),
    "interference.order": ("fft", f"{BAND_JAMMED} interference.axes=[carrier,rx,tx]"),
    "interference.delays": (
        "late",
        f"{BAND_JAMMED} interference.axes=[path,rx,tx] interference.delays=soon",
    ),
    "ofdm.null_dc": (True, BAND),
    "csi.error_variance": (0.1, ""),
    "scenario.cell": ("umi", f"{FADING} scenario.complex=true"),
    "scenario.path_loss": (True, f"{FADING} scenario.complex=true scenario.cell=umi"),
    "scenario.separate_users": (
        True,
        f"{FADING} scenario.complex=true scenario.paths=1 scenario.transmit_antennas=2",
    ),
    "scenario.spread_db": (6, FADING),
    "interference.file": ("{files}/other.npy", ""),
    "interference.key": ("G", f"{JAMMED} interference.key=H"),
    "interference.axes": ("[tx,rx]", f"{JAMMED} interference.key=Q"),
    "interference.select": ("{tx:1}", f"{JAMMED} interference.key=Q interference.axes=[rx,tx]"),
    "interference.header": (True, "interference.file={files}/j.csv interference.axes=[tx,rx]"),
    "interference.count": (1, ""),
    "interference.known": (False, "interference.count=1"),
    "adc.gain_step_db": (3, "adc.thresholds=gain_control adc.bits=2"),
    "interference.inr_db": (3, "interference.count=1"),
    "csi.relative": (True, f"{FILE} csi.error_variance=0.1"),
    "csi.estimate_file": ("{files}/other.npy", "channel.file={files}/one.npy"),
    "search.effort": (0.2, "baselines=[gradient]"),
    "receiver.name": ("digital", "scenario.receive_antennas=2"),
    "receiver.connection": (
        "partial",
        f"{SHIFTERS} {FADING} adc.count=4 input=qam input.order=4",
    ),
    "scenario.profile": ("A", f"{FADING} scenario.complex=true"),
    "channel.missing": (
        "refuse",
        f"{FILE} channel.key=N channel.axes=[user,rx,tx] channel.missing=skip",
    ),
    "detection.name": ("uncoded", ""),
    "mdp.state": (
        "users",
        "input=qam input.order=4 ~starts.anchors ~starts.members ~policy.constellation_widths",
    ),
    "receiver.phase_bits": (1, f"{SHIFTERS} {FADING}"),
    "objective": ("min", UNEQUAL),
    "input.power_control": (True, UNEQUAL),
    "input.name": ("qam", ""),
    "input.order": (2, "input=qam"),
    "input.shaping": (True, "input=qam input.order=4"),
    "impairment.name": ("other", ""),
    "checkpoint": ("{files}/other.ckpt", "~search.effort"),
    "refine": (False, "checkpoint={files}/last.ckpt ~search.effort"),
    "keep_designs": (False, ""),
    "scoring": ("quick", SAMPLED),
    "adaptation.name": ("other", ""),
    "ofdm.subcarriers": (2, BAND),
    "ofdm.used": (3, BAND),
    "ofdm.taps": (1, BAND),
    "ofdm.spacing_khz": (500, f"{BAND} scenario.paths=2 ~ofdm.taps"),
    "ofdm.delay_spread_ns": (500, f"{BAND} scenario.paths=2 ~ofdm.taps"),
    "mdp.snr_range_db": ("[0,9]", ""),
    "mdp.starts": ("portfolio", "~starts.anchors ~starts.members"),
    "mdp.power_penalty": (0, f"{FIXED} estimator.name=cortical mdp.m=9 policy.initial_std=2"),
    "mdp.m": (0.9, ""),
    "mdp.delta": (0.02, ""),
    "starts.spacing_db": (99, ""),
    "starts.anchors": (1, ""),
    "starts.members": (3, ""),
    "starts.leaders": (1, ""),
    "starts.neighbours": (1, ""),
    "starts.generations": (1, "starts.steps=36"),
    "algorithm.gradient": ("paper", ""),
    "algorithm.discount": (0.5, ""),
    "algorithm.anneal": (False, ""),
    "algorithm.pathwise_weight": (1, ""),
    "algorithm.restart_probability": (0, ""),
    "algorithm.episodes": (1, "algorithm.restart_probability=1"),
    "algorithm.episode_steps": (3, LONG),
    "algorithm.patience": (1, LONG),
    "inference.runs": (1, ""),
    "inference.max_steps": (1, ""),
    "inference.patience": (1, ""),
    "inference.tracking_steps": (1, DRIFT),
    "inference.paths": (1, ""),
    "inference.refine": (True, ""),
    "inference.scoring_samples": (1024, SAMPLED),
    "validation.checks": (1, ""),
    "validation.draws": (2, f"{FADING} validation.checks=1"),
    "baselines": ("[pam]", ""),
    "brute_force.threshold_step": (0.13, BRUTE),
    "brute_force.threshold_reach": (0.2, BRUTE),
    "brute_force.point_step": (0.4, BRUTE),
    "brute_force.point_reach": (1, BRUTE),
    "trainer.rounds": (5, ""),
    "trainer.warmup_rounds": (2, ""),
    "estimator.name": ("mine", ""),
    "estimator._target_": ("quantmimo.learning.estimators.objectives.Mmie", ""),
    "estimator.channel_draws": (2, "csi.error_variance=0.1"),
    "estimator.generator_widths": ("[3]", FIXED),
    "estimator.discriminator_widths": ("[3]", ""),
    "estimator.batch": (2, ""),
    "estimator.entropy_bonus": (1, FIXED),
    "policy._target_": ("quantmimo.learning.policy.Policy.missing", ""),
    "policy.constellation_widths": ("[3]", ""),
    "policy.receiver_widths": ("[3]", ""),
    "policy.band_edges_db": ("[5]", ""),
    "designs": ("{files}/other.jsonl", ""),
    "samples": (65536, ""),
    "publish": (True, ""),
    "share_link": (True, ""),
    "m": (1, ""),
    "delta": (1, ""),
    "discount": (0.2, "max_step=0.5"),  # It is idle if one step reaches the best state.
    "max_step": (0.5, ""),
}
OWN_CHANGES = {
    ("design", "search.effort"): (0.2, ""),
    ("design", "scenario.drift"): (0.2, "scenario.drift=0.1 scenario.steps=2"),
    ("design", "scenario.steps"): (1, "scenario.drift=0.1 scenario.steps=2"),
    ("design", "receiver.phase_bits"): (1, f"{SHIFTERS} {FADING} input=qam input.order=4"),
    ("score", "scoring"): ("quick", "~samples"),
    ("train", "scoring"): (
        "quick",
        SAMPLED + " ~experiment ~inference.scoring_samples inference.runs=1",
    ),
    ("score", "seed"): (1, ""),
    ("evaluate", "checkpoint"): ("{files}/other.ckpt", ""),
    ("evaluate", "starts.members"): (5, ""),
}
LINK_REFUSALS = {
    ("adaptation.name",): "{key}='other' is not allowed",
    ("impairment.name",): "impairment needs a _target_",
    ("channel.missing",): "channels that hold NaN",
}
# The keys that a command may refuse, and the reason that it must give. Every other key must work.
REFUSED = {
    "design": LINK_REFUSALS,
    "train": LINK_REFUSALS
    | {
        ("policy._target_",): "Cannot import",
        ("checkpoint",): "small policy, fine-tuning",
    },
    "evaluate": LINK_REFUSALS
    | {
        ("policy._target_",): "Cannot import",
        ("estimator._target_",): "trained with estimator",
        ("mdp.state",): "trained with mdp.state",
        (
            *("policy", "input", "receiver.name", "objective", "mdp.starts", "mdp.spare_points"),
            *("starts.members", "starts.leaders", "estimator.name", "estimator.generator_widths"),
            "estimator.discriminator_widths",
        ): "trained with {key}=",
        (
            *("algorithm", "trainer", "validation", "mdp.snr_range_db", "starts.anchors"),
            *("starts.spacing_db", "starts.generations", "starts.steps", "starts.learning_rate"),
            *("estimator.batch", "estimator.learning_rate", "estimator.entropy_bonus"),
            "estimator.alpha",
        ): "{key} has no effect: evaluate does not train",
        ("adc.count", "adc.levels", "adc.bits", "scenario.complex"): "has the wrong size",
    },
    "report": {("publish",): "needs a W&B login", ("share_link",): "add publish=true"},
}


@cache
def defaults(command):
    with initialize_config_dir(str(cli.config_directory()), version_base="1.3"):
        return flattened(resolved_config(compose(command)))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    np.savez(
        folder / "h.npz",
        H=[[2.0], [1]],
        G=[[1.0], [1]],
        S=[[[1.0]], [[2.0]]],
        Q=[[1.0, 2], [0, 1]],
        N=[[[np.nan]], [[2.0]]],
        C=np.reshape([1, 2j, -1, 0.5, 1j, 3, 2, 1], (4, 2, 1)),
        soon=np.arange(4) * 1e-7,
        late=np.arange(4) * 1e-6,
    )
    np.save(folder / "other.npy", [[0.5]])
    np.save(folder / "one.npy", [[1.0]])
    (folder / "h.csv").write_text("0\n1\n2\n")
    (folder / "j.csv").write_text("3\n1\n")
    save_designs(folder / "d.jsonl", random_design(0, antennas=3))
    save_designs(folder / "other.jsonl", random_design(1))
    for seed, name in enumerate(("last", "other")):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("quantmimo.report.page.write_report", lambda *_, **__: None)
            assert not run_cli("train", *TINY.split(), f"{seed=}", f"hydra.run.dir={folder / name}")
        shutil.copy(folder / name / "checkpoints/last.ckpt", folder / f"{name}.ckpt")
    return folder


@pytest.fixture(autouse=True)
def quick_jobs(monkeypatch, rough, first_reason_only):
    monkeypatch.setattr("quantmimo.learning.small_links.anchors.DRAWN_LINKS", (64, 64))
    learned = methods.learned_methods  # A key must move the policy, and not only its controls.
    monkeypatch.setattr(
        methods,
        "learned_methods",
        lambda *given: [each for each in learned(*given) if each.label.startswith("policy")],
    )
    monkeypatch.setattr("quantmimo.report.page._section", lambda *_: None)
    monkeypatch.setattr("quantmimo.report.page.write_report", lambda *_, **__: None)


class Refusal(str):
    """What a command said when it did not run."""


def folder_of(command, overrides, files):
    return files.parent / "results" / hashlib.md5(f"{command} {overrides}".encode()).hexdigest()


@cache
def result(command, overrides, files):
    """A digest of all that the command computed, or its refusal. Later overrides win."""
    typed = {
        word.partition("=")[0]: word for word in overrides.replace("{files}", str(files)).split()
    }
    words = [word for key, word in typed.items() if f"~{key}" not in typed and key[0] != "~"]
    out = folder_of(command, overrides, files)
    with redirect_stderr(io.StringIO()) as said:
        if run_cli(command, *words, f"hydra.run.dir={out}", "hydra.output_subdir=null"):
            return Refusal(said.getvalue().partition("Error: ")[2])
    texts = [path.read_text() for path in sorted([*out.glob("*.jsonl"), *out.glob("results.csv")])]
    # Neither timings nor single precision's rounding count as a change.
    parts = [re.sub(r'"seconds": [^,}]+|(?<=\.\d{5})\d+', "", text) for text in texts]
    parts.append(json.loads((out / "run.json").read_text())["history"])
    for path in out.glob("checkpoints/last.ckpt"):
        parts += [tensor.tolist() for tensor in torch.load(path)["state_dict"].values()]
    return hashlib.md5(repr(parts).encode()).hexdigest()


@pytest.mark.parametrize(
    ("command", "key"),
    [
        (command, key)
        for command in BASES
        for key in defaults(command)
        if not is_under(key, tuple(EXCEPTIONS)) and (command, key) != RARELY_ACTS
        if (command, key.partition(".")[0]) != UNWRITTEN
    ],
)
def test_a_key_changes_the_result_or_is_refused_for_its_reason(files, command, key):
    change = OWN_CHANGES.get((command, key)) or CHANGES.get(key)
    value, needs = change or (2 * defaults(command)[key], "")
    needs = f"{LEARNING} {needs}" if is_under(key, LEARNING_KEYS) else needs
    usual = f"{BASES[command]} {needs}"
    if command == "evaluate":  # Its checkpoint brings what the key needs.
        trained = f"{TINY} {needs * (key != 'checkpoint')}"
        assert not isinstance(result("train", trained, files), Refusal)
        usual = f"checkpoint={folder_of('train', trained, files)}/checkpoints/last.ckpt"
    before = result(command, usual, files)
    assert not isinstance(before, Refusal)
    sign = "++" * str(value).startswith(("{_", "{user", "{tx"))
    changed = result(command, f"{usual} {sign}{key}={value}", files)
    reasons = [why for keys, why in REFUSED.get(command, {}).items() if is_under(key, keys)]
    if reasons:
        assert isinstance(changed, Refusal)
        assert re.search(reasons[0].format(key=re.escape(key)), changed)
    else:
        assert not isinstance(changed, Refusal)
        assert changed != before


LOOP = (
    f"{SHIFTERS} input=qam adc.bits=2 adc.count=4 scenario.fading=true scenario.draws=1 "
    "scenario.receive_antennas=4 scenario.transmit_antennas=2 scoring=none adaptation=pilots "
    "adaptation.method=cancelling adaptation.frames=3 adaptation.check_uses=0"
)
BAYESIAN = "adaptation.method=bayesian adaptation.frames=2"
REINFORCE = "adaptation.method=reinforce adaptation.frames=26 adaptation.pilots=16"


@pytest.mark.parametrize(
    ("change", "needs"),
    [
        ("frames=4", ""),
        ("pilots=32", ""),
        ("sweep=1", ""),
        ("check_uses=512", ""),
        ("bayesian.phase_deg=5", BAYESIAN),
        ("bayesian.gain_db=3", BAYESIAN),
        *((f"reinforce.{key}=0.5", REINFORCE) for key in ("spread", "learning_rate", "kl_weight")),
        ("reinforce.estimator_learning_rate=0.5", REINFORCE),
        ("reinforce.reward=count", REINFORCE),
    ],
)
def test_a_key_of_the_closed_loop_changes_the_result(files, change, needs, monkeypatch):
    every = closed_loop.loop_methods  # The loop's keys are not for its two references.
    monkeypatch.setattr(closed_loop, "loop_methods", lambda *given: every(*given)[:1])
    usual = f"{BASES['design']} {LOOP} {needs}"
    results = [result("design", each, files) for each in (usual, f"{usual} adaptation.{change}")]
    assert not any(isinstance(each, Refusal) for each in results)
    assert results[0] != results[1]


@pytest.mark.parametrize("command", ["design", "train", "evaluate"])
def test_a_key_that_changes_nothing_is_seen_to(files, command):
    usual = result(command, f"{BASES[command]} ", files)
    assert not isinstance(usual, Refusal)
    assert result(command, f"{BASES[command]} overwrite=true", files) == usual


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("design channel.normalize=true", "there is no channel.file"),
        ("design scenario.draws=5", "not fading"),
        ("design refine=true", "no checkpoint"),
        ("design refine=false", "no checkpoint"),
        ("design interference.key=J", "no interference.file"),
        ("train estimator=blahut_arimoto trainer.warmup_rounds=3", "does not learn"),
        ("train estimator.entropy_bonus=0.1", "generator's place"),
        ("evaluate checkpoint=F/last.ckpt trainer.log_every=3", "does not train"),
        ("design checkpoint=F/last.ckpt refine=false search.effort=2", "nothing is searched"),
        ("design channel.file=F/other.npy scenario.receive_antennas=4", "receive_antennas, to 1"),
        ("design channel.file=F/other.npy channel.header=true", "binary"),
        ("design +scenario.model._target_=numpy.ones", "scenario=rayleigh"),
        ("train scenario.steps=5", "no scenario.drift"),
        ("train scenario=rayleigh inference.runs=3", "gets one run"),
        ("train brute_force.point_step=0.1", "lacks brute_force"),
        ("train baselines=[brute_force]", "none of them applies"),
        ("train +estimator.clip=3", "does not take it"),
        ("evaluate checkpoint=F/last.ckpt trainer.rounds=900", "does not train"),
    ],
)
def test_a_key_without_effect_is_refused(files, capsys, command, message):
    assert run_cli(*command.replace("F/", f"{files}/").split()) == 1
    assert message in capsys.readouterr().err


def test_in_a_sweep_such_a_key_only_warns(capsys):
    assert run_cli("design", "-m", *BASES["design"].split(), "scenario.draws=2") == 0
    assert "scenario.draws has no effect" in capsys.readouterr().out


def test_free_hardware_is_refused_beside_a_constrained_checkpoint(capsys):
    assert run_cli("train", *TINY.split(), "input=qam", "input.order=4", "hydra.run.dir=run") == 0
    given = ("design", "scenario=siso", "checkpoint=run/checkpoints/last.ckpt", "refine=false")
    assert [run_cli(*given, *extra) for extra in ([], ["receiver=free"], ["input=free"])] == [
        0,
        0,
        1,
    ]
    assert "not trained with this input" in capsys.readouterr().err
    with pytest.raises(InputError, match="not trained with this input"):
        design([[1.0]], 0, checkpoint="run/checkpoints/last.ckpt", refine=False, input="free")


def test_effort_buys_rate_on_a_large_link():
    link = {"adc_count": 8, "adc_bits": 3}
    hasty, patient = (design(complex_normal(0, 8, 4), 15, effort=e, **link) for e in (0.05, 20))
    assert patient.rate_bits > hasty.rate_bits + 1e-3
