"""Spells an experiment out into points, runs them, and records each one."""
