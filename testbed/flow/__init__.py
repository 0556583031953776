"""The flow engine: traffic as a fluid, in virtual time."""
