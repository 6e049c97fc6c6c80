"""Reruns one or two cases of every reference file, and says what has moved since it was recorded.

Arguments: the names of files to run alone; a folder of reference files, to run all their cases
in place of ours; or `record`, to keep these figures as the new record.
"""

import json
import sys
from pathlib import Path

import numpy as np
import references
from common import Table, timed

RECORD = references.FOLDER / "recorded.json"
MOST_CASES = 2
# What a change may cost without a reason: of a file's mean rate, of one case's, and in time.
MEAN_BITS, CASE_BITS, TIME_FACTOR = 0.02, 0.05, 1.25
SPARE_SECONDS = 1.0  # Timing noise, which would swamp a quick file.


def measured(name, folder, most):
    """By case: our figure and the reference's. And the seconds that they took."""
    (path,) = folder.glob(f"{name}.*")

    def figures():
        return {
            f"{number}: {label}": [round(float(bits), 4) for bits in both]
            for number, case in enumerate(references.cases(path)[:most], start=1)
            for label, *both in references.FILES[name](case)
        }

    found, seconds = timed(figures)
    return {"cases": found, "seconds": round(seconds, 1)}


def compared(name, now, then):
    """A row of the table, and whether it is within the allowance."""
    ours, wanted = np.array(list(now["cases"].values())).T
    row = [name, len(ours), f"{ours.mean():.3f}", f"{np.mean(ours - wanted):+.3f}"]
    if then is None or then["cases"].keys() != now["cases"].keys():
        return [*row, "", "", now["seconds"], "", "not recorded"], True
    moves = ours - [bits for bits, _ in then["cases"].values()]
    faults = {
        "mean fell": moves.mean() < -MEAN_BITS,
        f"case {list(now['cases'])[moves.argmin()]} fell": moves.min() < -CASE_BITS,
        "slower": now["seconds"] > TIME_FACTOR * then["seconds"] + SPARE_SECONDS,
    }
    verdict = ", ".join(fault for fault, holds in faults.items() if holds)
    row += [f"{moves.mean():+.3f}", f"{moves.min():+.3f}", now["seconds"], then["seconds"]]
    return [*row, verdict or "holds"], not verdict


def main(arguments):
    names = [name for name in arguments if name in references.FILES] or references.FILES
    folders = [Path(each) for each in arguments if each not in (*references.FILES, "record")]
    if any(not folder.is_dir() for folder in folders):
        sys.exit(f"{__doc__}\nFiles: {', '.join(references.FILES)}")
    recorded = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    rows, verdicts = [], []
    for name in names:
        now = measured(name, *((folders[0], None) if folders else (references.FOLDER, MOST_CASES)))
        print(name, json.dumps(now), file=sys.stderr, flush=True)
        row, holds = compared(name, now, None if folders else recorded.get(name))
        rows.append(row)
        verdicts.append(holds)
        if "record" in arguments and not folders:
            RECORD.write_text(json.dumps(recorded := recorded | {name: now}, indent=1) + "\n")
    head = ["File", "Cases", "Mean", "Over the reference", "Moved", "At worst"]
    print(Table([*head, "Seconds", "Recorded", "Verdict"], rows))
    sys.exit(not all(verdicts))
