"""Verdicts, figures and pages, made from a result directory."""
