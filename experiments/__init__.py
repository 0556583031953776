"""Experiment files, sweeps, claims, figures and reports."""
