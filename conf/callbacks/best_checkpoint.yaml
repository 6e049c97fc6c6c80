best_checkpoint: # Writes checkpoints/best.ckpt.
  _target_: quantmimo.learning.training.selection.BestCheckpoint
