"""Hosts, switches, and the two link back ends: the wire and netem."""
