"""A script's traffic control. The kernel runs the qdiscs that it has, and routebed stands in for the rest."""
