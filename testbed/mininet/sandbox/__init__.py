"""Private namespaces that die with the run, the processes in them, and what the machine must have."""
