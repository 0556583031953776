"""A measured run: its controller, its traffic and events, and the verdict on its fidelity."""
