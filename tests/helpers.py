"""Builders, and independent ways to compute what the package computes."""

import csv
import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats
from wandb.util import get_core_path

from quantmimo import Design, cli, load_designs
from quantmimo.config.options import chosen
from quantmimo.learning.training.real_size import with_size
from quantmimo.learning.training.setup import composed, training_scenario

COMMAND = [sys.executable, "-m", "quantmimo"]
UNRENDERED = "imports=[unrendered]"
# Best known rates for H = I at -10, 0, 5, 10, 20 and 40 dB, by (antennas, one-bit ADCs).
SNRS = [-10, 0, 5, 10, 20, 40]
BEST_KNOWN = {
    (1, 2): [0.05652, 0.43253, 0.83455, 1.37344, 1.58496, 1.58496],
    (1, 3): [0.06129, 0.45523, 0.89159, 1.47334, 1.99989, 2.00000],
    (2, 3): [0.06129, 0.45894, 1.10489, 1.99500, 2.80159, 2.80735],
    (2, 4): [0.06371, 0.49901, 1.17472, 2.12312, 3.30570, 3.45943],
}
LOOP_KEYS = (
    "scenario=rayleigh scenario.complex=true scenario.receive_antennas=16 scenario.draws=1 "
    "receiver=phase_shifters input=qam adc.bits=2 adc.thresholds=uniform snr_db=10 "
    "csi.error_variance=0.25 impairment=miscalibration adaptation=pilots"
)


def run_cli(*arguments):
    return cli.main([str(argument) for argument in arguments])


def run_process(*arguments, env=None):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, env=env)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def study_settings(*overrides):
    return composed(["trainer.progress_bar=false", *overrides])


def trained(directory, *overrides):
    from quantmimo.learning.training.fit import fit
    from quantmimo.learning.training.module import CoTraining

    keys = ["trainer.progress_bar=false", *overrides]
    scenario = training_scenario(composed(keys))
    module = CoTraining(with_size(composed(keys), scenario, partial(composed, keys)), scenario)
    fit(module, directory)
    return module


def agent_of(settings, modes):
    from quantmimo.learning.agent import Agent

    return Agent(settings.learning, settings.task(modes))


def evaluate(settings, agent, scenario):
    from quantmimo.evaluation.methods import comparing

    return [d for batch in comparing(settings, agent, scenario).batches() for d in batch.designs]


def impairment_record(name):
    return None if name == "none" else chosen("impairment", name)


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def outcome(directory):
    """Everything in a run's designs but their timings."""
    return [
        (
            d.method,
            d.rate_bits,
            d.combiner.tolist(),
            d.thresholds.tolist(),
            d.constellation.tolist(),
        )
        for d in load_designs(directory / "designs.jsonl")
    ]


def mean_rate(designs, method):
    return np.mean([design.rate_bits for design in designs if design.method == method])


def one_bit_rate(snr_db):
    flip = stats.norm.sf(10 ** (snr_db / 20))
    return 1 - stats.entropy([flip, 1 - flip], base=2)


def random_design(seed, antennas=2, count=4, levels=2, points=6, snr_db=6.0, **fields):
    rng = np.random.default_rng(seed)
    probabilities = rng.dirichlet(np.full(points, 3.0))
    constellation = rng.standard_normal((points, antennas))
    constellation *= np.sqrt(10 ** (snr_db / 10) / (probabilities @ (constellation**2).sum(1)))
    return Design(
        snr_db=snr_db,
        channel=rng.standard_normal((antennas, antennas)),
        combiner=rng.standard_normal((count, antennas)),
        thresholds=np.sort(rng.standard_normal((count, levels - 1))),
        constellation=constellation,
        probabilities=probabilities,
        **fields,
    )


def information(matrix, probabilities):
    conditional = probabilities @ stats.entropy(matrix, base=2, axis=1)
    return stats.entropy(probabilities @ matrix, base=2) - conditional


def simulated_rate(design, samples=200_000, front_end=lambda rng, signal, noise: signal + noise):
    """Y = HX + N, W = vY, count thresholds: the definition, in plain NumPy."""
    rng, levels, counts = np.random.default_rng(99), design.thresholds.shape[1] + 1, []
    for point in design.constellation:
        noise = rng.standard_normal((samples, len(design.channel)))
        combined = front_end(rng, design.channel @ point, noise) @ design.combiner.T
        outputs = (combined[..., None] >= design.thresholds).sum(axis=-1)
        words = outputs @ levels ** np.arange(len(design.combiner))
        counts.append(np.bincount(words, minlength=levels ** len(design.combiner)))
    return information(np.array(counts) / samples, design.probabilities)


def complex_normal(seed, *shape):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *shape))
    return (real + 1j * imaginary) / np.sqrt(2)


def qam_uplink(channel, snr_db, order, bits, chains=None):
    """A QAM on each antenna, and uniform ADCs on each antenna or behind complex `chains`."""
    users, side = channel.shape[1], int(order**0.5)
    axis = 2 * np.arange(side) - side + 1
    points = (axis[:, None] + 1j * axis).ravel()
    points = points * np.sqrt(10 ** (snr_db / 10) / users / np.mean(abs(points) ** 2))
    streams = [
        {
            "complex_constellation": np.outer(points, user),
            "probabilities": np.full(order, 1 / order),
        }
        for user in np.eye(users)
    ]
    chains = np.eye(len(channel)) if chains is None else chains
    rows = np.sqrt(2) * np.kron(
        chains / np.linalg.norm(chains, axis=1, keepdims=True), [[1], [-1j]]
    )
    spreads = np.sqrt(1 + np.sum(abs(rows @ channel) ** 2, axis=1) * np.mean(abs(points) ** 2) / 2)
    ladder = np.linspace(-1, 1, 2**bits + 1)[1:-1] * (1.2 + 0.35 * bits)
    return Design.from_complex(snr_db, channel, rows, np.outer(spreads, ladder), streams=streams)


def check_obeys(found):
    asked = found.details["constraints"]
    assert found.power_ratio < 1 + 1e-6
    if asked["receiver"] == "digital":
        np.testing.assert_array_equal(found.combiner, np.eye(len(found.channel)))
    if asked["receiver"] == "phase_shifters":
        weights = found.complex_combiner
        np.testing.assert_allclose(abs(weights), abs(weights[0, 0]))
        np.testing.assert_allclose(weights[1::2], -1j * weights[::2], atol=1e-12)
        if asked["phase_bits"]:
            turned = (weights / abs(weights))[::2] ** 2 ** asked["phase_bits"]
            np.testing.assert_allclose(turned, 1, atol=1e-9)
    if asked["thresholds"] == "uniform":
        np.testing.assert_allclose(found.thresholds, -found.thresholds[:, ::-1], atol=1e-12)
        np.testing.assert_allclose(np.diff(found.thresholds, 2), 0, atol=1e-9)
    if asked["input"] == "qam":
        flat = found.flattened()
        sent = flat.complex_constellation if flat.is_complex else flat.constellation
        assert len(sent) == asked["order"] ** sent.shape[1]
        powers = flat.probabilities @ abs(sent) ** 2
        np.testing.assert_allclose(powers, 10 ** (found.snr_db / 10) / sent.shape[1])
        for axis in (*sent.real.T, *(sent.imag.T if flat.is_complex else ())):
            levels = np.unique(axis.round(9))
            assert len(levels) ** (1 + flat.is_complex) == asked["order"]
            np.testing.assert_allclose(
                levels, np.linspace(-1, 1, len(levels)) * levels[-1], atol=1e-7
            )
        assert asked["shaping"] or np.ptp(flat.probabilities) < 1e-12


def wandb_records(directory):
    (file,) = Path(directory).glob("wandb/offline-run-*/*.wandb")
    # As `wandb leet inspect` does, without the second that Python takes to import it.
    command = [get_core_path(), "leet", "inspect", "--no-observability", "--json"]
    command += ["--run-file", file.resolve(), file.parents[1]]
    return [json.loads(line) for line in subprocess.check_output(command).splitlines()]


def part(records, kind):
    return [record[kind] for record in records if record["type"] == kind]


def wandb_curve(directory, key):
    rows = [entry["item"] for entry in part(wandb_records(directory), "history")]
    return [(row["trainer/global_step"], row[key]) for row in rows if key in row]
