"""`routebed compare`: makes an experiment from a network and a list of methods."""
