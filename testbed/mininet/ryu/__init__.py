"""Runs users' Ryu apps, on Ryu itself or on os-ken."""
