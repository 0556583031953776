"""The papers' experiment files, and the code that reads, runs and judges any experiment."""
