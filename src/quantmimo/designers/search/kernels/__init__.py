"""Numba code for search."""
