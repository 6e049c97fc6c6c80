defaults:
  - train
  - _self_

checkpoint: null # A trained policy: RUN_DIR/checkpoints/last.ckpt.

hydra:
  job:
    name: evaluate
  help:
    header: "Evaluate checkpoint=FILE. It brings its own config: only the keys you override change."
