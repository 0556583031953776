"""Runs lightpath signalling on either engine."""
