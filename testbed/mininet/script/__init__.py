"""`routebed exec`: a Mininet script, unchanged, in the sandbox."""
