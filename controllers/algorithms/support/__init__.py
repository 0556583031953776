"""Base classes and helpers of the built-in algorithms. None of them is an algorithm by itself."""
