"""Mininet's prompt on a live network."""
