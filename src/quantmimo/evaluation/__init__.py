"""Comparing a trained policy with the baselines in each scenario."""
