"""Co-training under Lightning, and checkpoints."""
