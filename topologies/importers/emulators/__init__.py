"""Networks that were written for Mininet: its Python scripts, and MiniEdit's files."""
