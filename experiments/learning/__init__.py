"""Environments for reinforcement learning, on any engine."""
