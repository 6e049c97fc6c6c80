"""Put a checkpoint into the package under a name, without what only resuming needs."""

import sys
from dataclasses import replace

from quantmimo.learning.training.checkpoints import Checkpoint
from quantmimo.runtime.packaged import shipped_file

saved = Checkpoint.load(sys.argv[1])
progress = saved.progress | {"optimizers": [], "history": [], "environments": {}}
shipped = shipped_file(sys.argv[2])
replace(saved, path=shipped, progress=progress).save()
print(f"{shipped}: {shipped.stat().st_size:,} bytes, trained for {progress['seconds']:.0f} s")
