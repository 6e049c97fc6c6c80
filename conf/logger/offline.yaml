mode: offline # Of W&B. offline needs no account: `wandb sync` uploads the run later.
project: quantmimo # In W&B.
entity: null # The W&B team or user. null: your default.
