"""The experiment file: its keys, its variables, and how profiles and `--set` override them."""
