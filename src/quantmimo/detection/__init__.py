"""From a scored design to its error rates: detectors, pilots and a channel code."""
