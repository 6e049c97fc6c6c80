"""Capacity estimators, which give the policy its reward."""
