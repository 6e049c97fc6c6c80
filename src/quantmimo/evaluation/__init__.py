"""One loop for every command: each method on each channel, scored on the truth."""
