"""The virtual-time engine, and the controllers that run on it."""
