"""The built-in optical policies."""
