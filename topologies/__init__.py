"""The topology model, built-in networks, generators and importers."""
