"""Private namespaces that die with the run, and the programs that run in them."""
