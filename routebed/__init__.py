"""Test adaptive routing on real packets."""
