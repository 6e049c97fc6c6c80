"""Rates: transition matrices, Blahut-Arimoto, bounds and the scoring of designs."""
