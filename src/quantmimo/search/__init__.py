"""Designers that need no training: gradient search, brute force and classical receivers."""
