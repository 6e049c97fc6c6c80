best_checkpoint: # Writes checkpoints/best.ckpt.
  _target_: quantmimo.training.selection.BestCheckpoint
