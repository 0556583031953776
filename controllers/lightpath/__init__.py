"""Lightpath signalling and the optical cross-connect, as pure logic."""
