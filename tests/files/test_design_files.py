import errno
import json
import os
from pathlib import Path

import numpy as np
import pytest
from helpers import random_design
from scipy.io import loadmat

from quantmimo import InputError, load_designs, save_designs, score


def test_round_trip_keeps_every_key():
    design = score(random_design(0, method="mine", details={"step": 3, "remark": "é"}))
    save_designs("d.jsonl", design)
    (loaded,) = load_designs("d.jsonl")
    assert (loaded.method, loaded.rate_bits, loaded.details) == (
        "mine",
        design.rate_bits,
        design.details,
    )
    np.testing.assert_array_equal(loaded.constellation, design.constellation)


def test_matlab_export():
    designs = [score(random_design(seed, points=3 + seed)) for seed in range(2)]
    save_designs("d.mat", designs)
    exported = loadmat("d.mat", simplify_cells=True)["designs"][1]
    np.testing.assert_array_equal(exported["constellation"], designs[1].constellation)
    assert exported["rate_bits"] == designs[1].rate_bits


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"combiner": None}, "missing key"),
        ({"format_version": 6}, "upgrade"),
        ({"format_version": "1"}, "whole number"),
        ({"format_version": 1.0}, "whole number"),
        ({"snr_db": "ten"}, "snr_db"),
        ({"probabilities": [0.5] * 6}, "sum to 1"),
        ({"thresholds": [[1, 0]] * 4}, "ascending"),
        ({"channel": [[1, 0, 0]]}, "n_r"),
    ],
)
def test_a_bad_design_is_named_by_its_line(change, message):
    save_designs("d.jsonl", random_design(0))
    good = Path("d.jsonl").read_text()
    Path("d.jsonl").write_text(good + json.dumps(json.loads(good) | change))
    with pytest.raises(InputError, match=rf"d\.jsonl, line 2: .*{message}"):
        load_designs("d.jsonl")


def test_a_full_disk_leaves_the_earlier_file_whole(monkeypatch):
    save_designs("d.jsonl", random_design(0))
    before = Path("d.jsonl").read_bytes()

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*d\.jsonl"):
        save_designs("d.jsonl", random_design(1))
    assert Path("d.jsonl").read_bytes() == before
    assert [path.name for path in Path().iterdir()] == ["d.jsonl"]
