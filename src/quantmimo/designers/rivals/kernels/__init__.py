"""Compiled inner loops of the rivals."""
