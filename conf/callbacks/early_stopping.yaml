early_stopping:
  _target_: quantmimo.learning.training.selection.EarlyStopping
  patience: 4 # Validation checks.
  min_gain_bits: 0.0005 # A smaller gain in validation/estimated_bits counts as none.
