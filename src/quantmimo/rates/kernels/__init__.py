"""Compiled inner loops. They take contiguous arrays, write into outputs, and work in nats."""
