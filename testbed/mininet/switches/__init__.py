"""The kinds of switch that an emulated network can have."""
