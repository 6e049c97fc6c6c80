"""The closed loop: a receiver that tunes itself from its own outputs."""
