"""The built-in routing algorithms. The registry loads them by name."""
