"""A run's TCP flows. One process holds both ends of every connection, as sockets of the hosts' kernels."""
