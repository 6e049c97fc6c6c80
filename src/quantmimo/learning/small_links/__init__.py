"""The paper's own policy, whose state lists every point and threshold."""
