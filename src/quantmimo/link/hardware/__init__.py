"""Hardware that can be built: one class for each kind of combiner, thresholds and input."""
