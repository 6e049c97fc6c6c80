mode: offline # Needs no account. `wandb sync` uploads the run later.
project: quantmimo
entity: null
