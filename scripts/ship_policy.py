"""Put a checkpoint into the package, without what only resuming needs."""

import sys
from dataclasses import replace
from pathlib import Path

from quantmimo.learning.training.checkpoints import Checkpoint
from quantmimo.runtime.packaged import PRETRAINED, checkpoint_file

saved = Checkpoint.load(sys.argv[1])
progress = saved.progress | {"optimizers": [], "history": []}
shipped = Path(checkpoint_file(PRETRAINED))
replace(saved, path=shipped, progress=progress).save()
print(f"{shipped}: {shipped.stat().st_size:,} bytes, trained for {progress['seconds']:.0f} s")
